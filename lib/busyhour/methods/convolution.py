"""Past arrivals, weighted by the chance that they are still there.

The rate and the survival function both become piecewise polynomials, whose product is
integrated exactly. So no jump, burst or atom is stepped over.
"""

import math
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from busyhour.methods.products import convolution, evaluate
from busyhour.model.checks import Floats
from busyhour.model.laws import Empirical, Law
from busyhour.model.piecewise import Piecewise, fit
from busyhour.model.rates import Rate, common_period

History = Literal["empty", "periodic"]

_NEGLIGIBLE = 1e-14
_MAX_READINGS = 400_000


def convolve(
    rate: Rate, law: Law, times: ArrayLike, *, history: History = "empty"
) -> Floats:
    """The integral of λ(t − u) P(S > u) over the ages u, at each time t ≥ 0.

    With an ``"empty"`` history the ages run up to t. With a ``"periodic"`` one they
    have no limit, and the rate must repeat or be constant.
    """
    times = np.asarray(times, dtype=float)
    if history == "empty":
        return survivors(rate, law, times, times)
    period = common_period([rate])
    if period is None:
        return np.full(times.shape, rate(0.0) * law.mean)
    phases, zeros = times.ravel() % period + period, np.zeros(times.size)
    cycles, kernel = rate.polynomial(2 * period), _wrapped(law, period)
    loads = convolution(cycles, kernel, phases, zeros, zeros + period)
    return np.maximum(loads, 0).reshape(times.shape)


def survivors(rate: Rate, law: Law, until: Floats, times: Floats) -> Floats:
    """The mean number who arrive from 0 to `until` and are still there at `times`."""
    if not (horizon := float(until.max(initial=0))):
        return np.zeros(times.shape)
    flat, kernel = times.ravel(), survival(law, float(times.max()))
    loads = convolution(
        rate.polynomial(horizon), kernel, flat, flat - until.ravel(), flat
    )
    return np.maximum(loads, 0).reshape(times.shape)


def excess_sf(law: Law, times: ArrayLike) -> Floats:
    """P(Sₑ > t): the share of the area under P(S > u) that lies beyond each time."""
    times = np.maximum(np.asarray(times, dtype=float), 0)
    kernel = survival(law, float(times.max(initial=0)) or law.mean)
    area = kernel.ppoly().antiderivative()(np.minimum(times, kernel.breaks[-1]))
    return np.clip(1 - area / law.mean, 0, 1)


def survival(law: Law, horizon: float) -> Piecewise:
    """P(S > u) in pieces, from 0 until `horizon` or until nothing is left of it."""
    if isinstance(law, Empirical):
        breaks = np.union1d([0], law.values[law.values < horizon])
        breaks = np.append(breaks, horizon)
        return Piecewise(breaks, law.sf(breaks[:-1])[:, None])
    # Each stretch is a few times longer than the last, so a heavy tail costs little.
    left, right = 0.0, min(law.mean, horizon)
    stretches: list[Piecewise] = []
    while not stretches or (
        left < horizon and law.sf(left) * horizon > _NEGLIGIBLE**2 * law.mean
    ):
        stretches.append(_stretch(law, left, right))
        left, right = right, min(8 * right, horizon)
    return Piecewise(
        np.append(np.concatenate([part.breaks[:-1] for part in stretches]), left),
        np.vstack([part.coefficients for part in stretches]),
    )


class _TooRough(Exception):
    """A survival function is not computed as precisely as was asked."""


def _stretch(law: Law, left: float, right: float) -> Piecewise:
    """P(S > u) on [left, right], as precisely as the law computes it."""
    readings = 0

    def read(ages: Floats) -> Floats:
        nonlocal readings
        readings += len(ages)
        if readings > _MAX_READINGS:
            raise _TooRough
        with np.errstate(all="ignore"):
            values = np.asarray(law.sf(ages), dtype=float)
        if (bad := ~np.isfinite(values)).any():
            raise ValueError(
                f"{law!r} gives {values[bad][0]} for P(S > {ages[bad][0]:g}). "
                "Use an Empirical law of a sample from it."
            )
        return values

    ages = np.linspace(left, right, 30)
    for precision in (1e-12, 1e-9, 1e-6):
        # Many laws work out 1 − P(S ≤ u), which is noise below the second bound.
        tolerance = max(precision * float(law.sf(left)), 1e-3 * precision)
        try:
            return fit(read, ages[[0, -1]], ages, tolerance)
        except _TooRough:
            readings = 0
    raise ValueError(
        f"P(S > u) of {law!r} is too rough to integrate between {left:g} and "
        f"{right:g}. Use an Empirical law of a sample from it."
    )


def _wrapped(law: Law, period: float) -> Piecewise:
    """The sum of P(S > u + k · period) over k ≥ 0, for u within one period."""
    if isinstance(law, Empirical):
        cycles, rest = np.divmod(law.values, period)
        kernel = survival(Empirical(rest, law.weights), period)
        return Piecewise(kernel.breaks, kernel.coefficients + cycles @ law.weights)
    horizon = max(law.mean, period)
    while law.sf(horizon) * period > _NEGLIGIBLE * law.mean:
        horizon *= 2
    kernel = survival(law, horizon)
    breaks = np.union1d(kernel.breaks % period, [period])
    nodes = (np.polynomial.chebyshev.chebpts1(kernel.coefficients.shape[1]) + 1) / 2
    ages = breaks[:-1] + np.diff(breaks) * nodes[:, None]
    sums = np.zeros(ages.shape)
    for piece in range(len(kernel.coefficients)):
        sums += _lattice_sum(
            kernel, piece, ages, breaks[:-1] + np.diff(breaks) / 2, period
        )
    if law.sf(kernel.breaks[-1]) * kernel.breaks[-1] > _NEGLIGIBLE * law.mean:
        # What is left of a heavy tail is flat over a cycle, but its area counts.
        sums += (law.mean - kernel.averages() @ np.diff(kernel.breaks)) / period
    powers = np.linalg.solve(np.vander(nodes, increasing=True), sums)
    return Piecewise(breaks, np.asarray(powers.T, dtype=float))


def _lattice_sum(
    kernel: Piecewise, piece: int, ages: Floats, middles: Floats, period: float
) -> Floats:
    """The sum of one piece over all the points ages + k · period that fall in it.

    The ages in a column lie around one of `middles`, with no break between them.
    """
    left, right = kernel.breaks[piece : piece + 2]
    first, stop = (
        np.ceil((left - middles) / period),
        np.ceil((right - middles) / period),
    )
    step, sums = period / (right - left), np.zeros(ages.shape)
    if step >= 1:
        (met,) = np.nonzero(stop > first)
        points = ages[:, met] + period * first[met]
        sums[:, met] = evaluate(kernel, np.full(len(met), piece), points)
        return sums
    # The Euler–Maclaurin formula, which is exact for a polynomial.
    term = np.polynomial.Polynomial(kernel.coefficients[piece]).integ() / step
    total = 0 * term
    for order, bernoulli in enumerate(scipy.special.bernoulli(len(term))):
        total += bernoulli / math.factorial(order) * term
        term = step * term.deriv()
    begin, end = ((ages + period * k - left) / (right - left) for k in (first, stop))
    return np.asarray(total(end) - total(begin))
