"""Durations made of exponential phases, which keep a queue Markovian."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from busyhour.arrays import Floats
from busyhour.model import checks
from busyhour.model.curves import Curve, RateLike, as_function, as_rate, combine
from busyhour.model.immutable import brief
from busyhour.model.laws import Law, Seed
from busyhour.model.rates import Constant, Rate

MAX_PHASES = 1000
_ONE = Constant(1)


class PhaseType(Law):
    """The time until a Markov chain on a few phases leaves them all.

    With starting probabilities α and rates T, P(S > x) = α exp(Tx) 1. Both may vary
    with the time of day, as in Massey and Whitt (1994), section 2.

    Parameters
    ----------
    initial
        The probability of starting in each phase; they sum to 1.
    generator
        The square matrix T. Off its diagonal stand the rates from phase to phase.
        What a row lacks to sum to 0 is the rate at which service ends from there.

    Notes
    -----
    Any entry may be a function of time. So may either argument as a whole, as a
    callable that returns the vector or the matrix. At most 1,000 phases.

    Examples
    --------
    >>> bh.PhaseType([1, 0], [[-2, 1], [0, -0.5]]).mean
    1.5
    """

    phases: int
    entry: tuple[Rate, ...]
    """The probability of starting in each phase."""
    exits: tuple[Rate, ...]
    """The rate at which service ends from each phase."""
    routing: dict[tuple[int, int], Rate]
    """The rate from one phase to another, where it is not always zero."""

    def __init__(self, initial: Any, generator: Any) -> None:
        entry = _entries(initial, 1, "initial")
        rows = _entries(generator, 2, "generator")
        phases = len(entry)
        if rows.shape != (phases, phases):
            raise ValueError(
                f"initial has {phases} phases, so generator must have shape "
                f"({phases}, {phases}), not {rows.shape}."
            )
        routing = {
            (i, j): as_rate(rate, f"rate from phase {i} to phase {j}")
            for (i, j), rate in np.ndenumerate(rows)
            if i != j and not (checks.is_number(rate) and rate == 0)
        }
        exits = [
            combine(
                partial(_exit_rate, i),
                as_function(rows[i, i], f"diagonal entry {i} of generator"),
                *(routing[i, j] for j in range(phases) if (i, j) in routing),
            )
            for i in range(phases)
        ]
        self._assemble(entry, exits, routing)

    def _assemble(
        self,
        entry: Any,
        exits: Sequence[Rate],
        routing: dict[tuple[int, int], Rate],
    ) -> None:
        shares = [as_rate(share, "probability of a phase") for share in entry]
        if all(share.is_constant for share in shares):
            values = [share(0.0) for share in shares]
            values = list(
                checks.probabilities(values, "the probabilities of the phases")
            )
            shares = [Constant(value) for value in values]
        else:
            shares = [combine(partial(_share, i), *shares) for i in range(len(shares))]
        self._set(
            phases=len(shares), entry=tuple(shares), exits=tuple(exits), routing=routing
        )
        _, generator = self.matrices(np.zeros(1))
        if not self.functions and not _ends(generator[0]):
            raise ValueError(
                "service never ends: from some phase no way leads out. The rates are "
                f"{generator[0].tolist()!r:.200}."
            )

    @property
    def functions(self) -> tuple[Rate, ...]:
        parts = (*self.entry, *self.exits, *self.routing.values())
        return tuple(part for part in parts if not part.is_constant)

    def matrices(self, times: Floats) -> tuple[Floats, Floats]:
        """α and T at each time, with shapes (times, phases) and (times, phases, phases)."""
        generator = np.zeros((len(times), self.phases, self.phases))
        for i, rate in enumerate(self.exits):
            generator[:, i, i] = -rate(times)
        for (i, j), rate in self.routing.items():
            generator[:, i, j] = rate(times)
            generator[:, i, i] -= generator[:, i, j]
        return np.column_stack([share(times) for share in self.entry]), generator

    def at(self, time: float) -> "PhaseType":
        """The law with its rates frozen as they are at `time`."""
        if not self.functions:
            return self
        initial, generator = self.matrices(np.array([time]))
        return PhaseType(initial[0], generator[0])

    def sojourns(self) -> Floats:
        """The mean time that one customer spends in each phase, α(−T)⁻¹."""
        initial, generator = self._fixed()
        return np.asarray(np.linalg.solve(-generator.T, initial), dtype=float)

    def mean_at(self, times: Floats) -> Floats:
        if not self.functions:
            return super().mean_at(times)
        if self.phases == 1:
            with np.errstate(divide="ignore"):
                return np.asarray(1 / self.exits[0](times))
        pairs = zip(*self.matrices(times), strict=True)
        return np.array(
            [np.linalg.solve(-T.T, a).sum() if _ends(T) else math.inf for a, T in pairs]
        )

    def moment(self, order: int) -> float:
        vector, generator = self._fixed()
        for power in range(1, order + 1):
            vector = power * np.linalg.solve(-generator.T, vector)
        return float(vector.sum())

    def sf(self, x: ArrayLike) -> Any:
        initial, generator = self._fixed()
        ages = np.clip(np.asarray(x, dtype=float), 0, 1e12 * self.mean)
        if not self.routing:
            return np.exp(ages[..., None] * np.diag(generator)) @ initial
        return scipy.linalg.expm(ages[..., None, None] * generator).sum(-1) @ initial

    def sample(self, size: int, *, seed: Seed = None) -> Floats:
        initial, generator = self._fixed()
        random = np.random.default_rng(seed)
        leaving = -np.diag(generator)
        onward = np.cumsum(generator / leaving[:, None] + np.eye(self.phases), axis=1)
        durations, active = np.zeros(size), np.arange(size)
        phase = random.choice(self.phases, size, p=initial)
        while len(active):
            durations[active] += random.exponential(1 / leaving[phase])
            phase = (onward[phase] <= random.random((len(active), 1))).sum(axis=1)
            active, phase = active[phase < self.phases], phase[phase < self.phases]
        return durations

    def _fixed(self) -> tuple[Floats, Floats]:
        if self.functions:
            raise ValueError(
                f"{self!r} varies with time, so it has no single mean or distribution."
            )
        initial, generator = self.matrices(np.zeros(1))
        return initial[0], generator[0]

    def __repr__(self) -> str:
        detail = "varying with time" if self.functions else f"mean={self.mean:g}"
        return f"PhaseType({self.phases} phases, {detail})"


class Exponential(PhaseType):
    """The memoryless law, P(S > x) = exp(−μx).

    Parameters
    ----------
    rate, mean
        Give exactly one: μ, or 1 / μ. Either may be a function of time, and then
        applies to every customer in service at that time.

    Examples
    --------
    >>> bh.Exponential(mean=4).rate
    0.25
    """

    rate: Rate

    def __init__(
        self, *, rate: RateLike | None = None, mean: RateLike | None = None
    ) -> None:
        if mean is not None and rate is None:
            rate = combine(_reciprocal, as_rate(mean, "mean of an Exponential"))
        elif rate is None or mean is not None:
            raise ValueError(
                "an Exponential takes exactly one of rate and mean, "
                f"and got rate={rate} and mean={mean}."
            )
        self._set(rate=as_rate(rate, "service rate"))
        if self.rate.is_constant:
            checks.positive(self.rate(0.0), "the rate of an Exponential")
        self._set(phases=1, entry=(_ONE,), exits=(self.rate,), routing={})

    def __repr__(self) -> str:
        given = f"rate={self.rate!r}" if self.functions else f"mean={self.mean:g}"
        return f"Exponential({given})"


class Erlang(PhaseType):
    """The sum of `stages` equal exponential phases. Its SCV is 1 / stages.

    Examples
    --------
    >>> bh.Erlang(2, mean=1).scv
    0.5
    """

    stages: int

    def __init__(self, stages: int, *, mean: float) -> None:
        stages = checks.whole(stages, "stages", least=1)
        _check_phases(stages)
        rate = Constant(stages / checks.positive(mean, "mean"))
        rest = [Constant(0)] * (stages - 1)
        self._set(stages=stages)
        self._assemble(
            [_ONE, *rest], [*rest, rate], {(i, i + 1): rate for i in range(stages - 1)}
        )

    def sf(self, x: ArrayLike) -> Any:
        scaled = np.maximum(np.asarray(x, dtype=float), 0) * self.exits[-1](0.0)
        return scipy.special.gammaincc(self.stages, scaled)

    def __repr__(self) -> str:
        return f"Erlang(stages={self.stages}, mean={self.mean:g})"


class Hyperexponential(PhaseType):
    """A mixture of exponential laws, P(S > x) = Σ pᵢ exp(−μᵢx).

    Davis, Massey and Whitt (1995), eq. (9). Probabilities and rates may be
    functions of time.

    Examples
    --------
    >>> bh.Hyperexponential([0.5, 0.5], [1, 0.25]).mean
    2.5
    """

    probabilities: tuple[Rate, ...]
    rates: tuple[Rate, ...]

    def __init__(
        self,
        probabilities: Sequence[RateLike] | Floats,
        rates: Sequence[RateLike] | Floats,
    ) -> None:
        entry = _entries(probabilities, 1, "probabilities")
        exits = _entries(rates, 1, "rates")
        if len(entry) != len(exits):
            raise ValueError(
                f"there are {len(entry)} probabilities and {len(exits)} rates: "
                "each phase needs one of each."
            )
        self._assemble(entry, [as_rate(rate, "rate of a phase") for rate in exits], {})
        self._set(probabilities=self.entry, rates=self.exits)

    @classmethod
    def from_moments(
        cls, mean: float, scv: float, slow_share: float = 0.5
    ) -> "Hyperexponential":
        """The two-phase law with a given mean and SCV, slow phase first.

        `slow_share` is the share of the mean that the slow phase contributes: r in
        Davis, Massey and Whitt (1995), eq. (10).

        Examples
        --------
        >>> law = bh.Hyperexponential.from_moments(1, 4, slow_share=0.1)
        >>> round(law.mean, 9), round(law.scv, 9)
        (1.0, 4.0)
        """
        mean, r = checks.positive(mean, "mean"), checks.finite(slow_share, "slow_share")
        if checks.finite(scv, "scv") < 1:
            raise ValueError(
                f"a Hyperexponential has an scv of at least 1, not {scv:g}. "
                "For a less variable law use Erlang."
            )
        if not 0 < r < 1:
            raise ValueError(f"slow_share must lie between 0 and 1, and is {r:g}.")
        # The second moment gives r²/p + (1 − r)²/(1 − p) = (scv + 1)/2. The smaller
        # root p belongs to the slow phase.
        excess = (scv - 1) / 2
        root = math.sqrt(excess * (excess + 4 * r * (1 - r)))
        p = 2 * r**2 / (excess + 2 * r + root)
        return cls([p, 1 - p], [p / (r * mean), (1 - p) / ((1 - r) * mean)])

    def __repr__(self) -> str:
        return (
            f"Hyperexponential(probabilities={brief(self.probabilities)}, "
            f"rates={brief(self.rates)})"
        )


def _entries(given: Any, dimensions: int, name: str) -> Any:
    """A vector or matrix as an array of numbers and functions of time."""
    array = np.array(given(0.0) if callable(given) else given, dtype=object)
    if array.ndim != dimensions or array.size == 0:
        kind = "a vector" if dimensions == 1 else "a square matrix"
        raise ValueError(f"{name} must be {kind}, not {given!r:.80}.")
    _check_phases(len(array))
    if callable(given):
        for index in np.ndindex(array.shape):
            array[index] = Curve(partial(_pick, given, index))
    return array


def _pick(
    function: Callable[[float], Any], index: tuple[int, ...], time: float
) -> float:
    return float(np.asarray(function(float(time)))[index])


def _check_phases(phases: int) -> None:
    if phases > MAX_PHASES:
        raise ValueError(f"a law has {phases:,} phases; the limit is {MAX_PHASES:,}.")


def _exit_rate(phase: int, diagonal: Floats, *onward: Floats) -> Floats:
    rate = -diagonal - sum(onward)
    bad = ~np.isfinite(rate) | (rate < -1e-12 * np.abs(diagonal))
    if bad.any():
        raise ValueError(
            f"row {phase} of generator sums to {-rate[bad][0]:g}. It must sum to 0 or "
            "less, since the rest is the rate at which service ends."
        )
    return np.where(rate > 1e-15 * np.abs(diagonal), rate, 0.0)


def _share(phase: int, *shares: Floats) -> Floats:
    total = np.sum(shares, axis=0)
    bad = np.abs(total - 1) > 1e-8
    if bad.any():
        raise ValueError(
            f"the probabilities of the phases must sum to 1, not to {total[bad][0]:.10g}."
        )
    return np.asarray(shares[phase] / total)


def _reciprocal(mean: Floats) -> Floats:
    checks.positive(mean.min(initial=1.0), "the mean of an Exponential")
    return 1 / mean


def _ends(generator: Floats) -> bool:
    """Whether service can end, sooner or later, from every phase."""
    can_end = generator.sum(axis=1) < 1e-13 * np.diag(generator)
    while (
        reached := can_end | (generator[:, can_end] > 0).any(axis=1)
    ).sum() > can_end.sum():
        can_end = reached
    return bool(can_end.all())
