"""Solve p′ = p A(t) for a sparse generator whose rates are polynomials in time.

Scale one step to 0 ≤ x ≤ 1, write A(x) = Σⱼ Aⱼ xʲ, and let L bound the rate of leaving
any state. Then p(x) = Σₙ Poisson(n; Lx) vₙ exactly, where v₀ = p(0) and

    vₙ₊₁ = vₙ + Σⱼ n(n − 1)…(n − j + 1) vₙ₋ⱼ Aⱼ / Lʲ⁺¹.

With constant rates this is uniformization. Three things are left out: the tail of the
series, the highest powers of the rates, and the states outside a window that holds
the probability. Each leaves a defect in the equation, which is measured. A Markov
chain never magnifies an ℓ1 error, so the sum of the defects bounds the error.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from busyhour.kernels.lanes import LANES, gather, load, spread, store

POWERS = 19
ROUNDING = 2.0**-53
RING = POWERS + 1
_MAX_JUMPS = 600.0  # exp(−L) must not underflow
_MAX_TERMS = 1200
_MAX_OUTPUTS = 48
_WORK_PER_CALL = 2e8  # about a tenth of a second, after which Python can take Ctrl-C

# Helpers allocate nothing and are never called from Python, so they skip reference
# counts and wrappers.
_INNER_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_inner = njit(**_INNER_OPTIONS)
# Numba would compile a helper once more for a plain 0 or 1.
_ZERO, _ONE = np.int64(0), np.int64(1)


class Moves(NamedTuple):
    """A generator as a sum of moves, each with at most one way into each state.

    States come in blocks of `LANES`. A move's rate from a state is
    ``scale * weight * function(t)``.
    """

    function: Any  # (moves,)
    scale: Any  # (moves,)
    weights: Any  # (blocks, moves, 2, LANES): the weights of the ways in and out
    sources: Any  # (blocks, moves, LANES): the state that each way in comes from
    run: Any  # (blocks, moves): the first source if they are consecutive, or −1
    heights: Any  # (blocks, functions): the largest rate out, per unit of a function
    reach: int  # the furthest that one move goes


class Pieces(NamedTuple):
    """Functions of time: function k owns the rows ``first[k]:first[k + 1]``."""

    first: Any
    starts: Any
    ends: Any
    coefficients: Any  # (rows, POWERS), in a variable that runs from 0 to 1


def _monic_chebyshev() -> Any:
    """Row d holds the monic polynomial of degree d that is smallest on [0, 1]."""
    table = np.zeros((POWERS, POWERS))
    for d in range(1, POWERS):
        for j in range(d + 1):
            size = math.comb(d + j, d - j) * 2 * d / (d + j) / 4 ** (d - j)
            table[d, j] = (-1) ** (d - j) * size
    return table


_CHEBYSHEV = _monic_chebyshev()


@njit(cache=True, nogil=True, error_model="numpy")
def advance(
    p: Any,
    time: float,
    end: float,
    times: Any,
    out: Any,
    moves: Moves,
    pieces: Pieces,
    error_rate: float,
    work: Any,
) -> tuple[float, int, float, float]:
    """Move `p` from `time` toward `end`, adding its value at `times` to rows of `out`.

    Stops early after a fixed amount of work. `work` is zeros, with `RING` rows and one
    more for each function, and is left so. Returns the time reached, the rows filled,
    the bound on the error and an allowance for rounding. The bound grows by about
    `error_rate` per unit of time, or less.
    """
    functions, count = len(pieces.first) - 1, len(moves.scale)
    rates, heights = np.empty((functions, POWERS)), np.empty(functions)
    degrees, rows = np.empty(functions, np.int64), np.empty(functions, np.int64)
    for k in range(functions):
        rows[k] = pieces.first[k]
        above = pieces.first[k + 1] - 1
        while rows[k] < above:
            middle = (rows[k] + above) // 2
            if pieces.ends[middle] <= time:
                rows[k] = middle + 1
            else:
                above = middle
    numbers = np.empty((7, max(_MAX_TERMS + 2, count)))
    places = np.empty((2, max(POWERS, count)), np.int64)
    low, high = int(_ZERO), len(p)
    while high - low > LANES and _norm(p, low, low + LANES) == 0:
        low += LANES
    while high - low > LANES and _norm(p, high - LANES, high) == 0:
        high -= LANES
    filled, bound, rounding, spent = 0, 0.0, 0.0, 0.0
    while spent < _WORK_PER_CALL:
        while filled < len(times) and times[filled] <= time:
            for i in range(low, high):
                out[filled, i] = p[i]
            filled += 1
        if time >= end:
            break
        stop = (
            min(end, times[filled + _MAX_OUTPUTS])
            if filled + _MAX_OUTPUTS < len(times)
            else end
        )
        cost = (high - low + 64.0) * (count + 2)
        jumps = max(min(_MAX_JUMPS, 4 * _WORK_PER_CALL / cost), 8.0)
        margin = (int(jumps) + LANES) * moves.reach
        _find_heights(moves.heights, low - margin, high + margin, heights)
        stop = _plan_step(pieces, rows, heights, time, stop, jumps, rates)
        budget = max(error_rate * (stop - time) / 3, 1e-19)
        bound += _economize(rates, heights, budget, degrees)
        last = filled
        while last < len(times) and times[last] < stop:
            numbers[0, last - filled] = (times[last] - time) / (stop - time)
            last += 1
        low, high, terms, defect, noise = _sum_series(
            p, low, high, out[filled:last], moves, rates, degrees, heights, budget,
            work, numbers, places,
        )  # fmt: skip
        time, filled = stop, last
        bound, rounding, spent = bound + defect, rounding + noise, spent + terms * cost
    return time, filled, bound, rounding


@_inner
def _norm(values: Any, low: int, high: int) -> float:
    total = 0.0
    for i in range(np.uint64(low), np.uint64(high)):
        total += abs(values[i])
    return total


@_inner
def _find_heights(by_block: Any, low: int, high: int, heights: Any) -> None:
    for k in range(len(heights)):
        heights[k] = 0
        for block in range(max(low // LANES, 0), min(high // LANES + 1, len(by_block))):
            heights[k] = max(heights[k], by_block[block, k])


@_inner
def _plan_step(
    pieces: Pieces,
    rows: Any,
    heights: Any,
    time: float,
    stop: float,
    jumps: float,
    rates: Any,
) -> float:
    """Choose where the step ends, and write the rates in its own time into `rates`."""
    for k in range(len(rows)):
        while pieces.ends[rows[k]] <= time:
            rows[k] += 1
        stop = min(stop, pieces.ends[rows[k]])
    span = stop - time
    for k in range(len(rows)):
        width = pieces.ends[rows[k]] - pieces.starts[rows[k]]
        x = (time - pieces.starts[rows[k]]) / width
        degree = 0
        for j in range(POWERS):
            rates[k, j] = pieces.coefficients[rows[k], j]
            degree = j if rates[k, j] != 0 else degree
        for i in range(degree):
            for j in range(degree - 1, i - 1, -1):
                rates[k, j] += x * rates[k, j + 1]
        factor = span
        for j in range(degree + 1):
            rates[k, j] *= factor
            factor *= span / width
    parts = 1.0
    while True:
        level, change = 0.0, 0.0
        for k in range(len(rows)):
            higher = 0.0
            for j in range(POWERS - 1, 0, -1):
                higher = (higher + abs(rates[k, j])) / parts
            level += heights[k] * abs(rates[k, 0]) / parts
            change += heights[k] * higher / parts
        # The terms stay near probability vectors only while the rates change little.
        if not (level + change > jumps or change > max(3.0, 0.15 * level)):
            break
        parts = np.ceil(max(1.2 * parts, parts * level / jumps))
    if parts > 1:
        stop = max(time + span / parts, np.nextafter(time, np.inf))
        for k in range(len(rows)):
            factor = 1.0
            for j in range(POWERS):
                factor *= (stop - time) / span
                rates[k, j] *= factor
    return stop


@_inner
def _economize(rates: Any, heights: Any, budget: float, degrees: Any) -> float:
    """Lower each rate's degree as far as the budget allows, and return the defect."""
    defect = 0.0
    for k in range(len(degrees)):
        degree = POWERS - 1
        while degree > 0:
            top = rates[k, degree]
            if top != 0:
                loss = 2 * heights[k] * abs(top * _CHEBYSHEV[degree, 0])
                if defect + loss > budget:
                    break
                defect += loss
                for j in range(degree + 1):
                    rates[k, j] -= top * _CHEBYSHEV[degree, j]
            degree -= 1
        degrees[k] = degree
    return defect


@_inner
def _sum_series(
    p: Any,
    low: int,
    high: int,
    out: Any,
    moves: Moves,
    rates: Any,
    degrees: Any,
    heights: Any,
    budget: float,
    work: Any,
    numbers: Any,
    places: Any,
) -> tuple[int, int, int, float, float]:
    """Take one step. Returns the window, the terms used, the defect and the rounding.

    The first row of `numbers` holds the times of the rows of `out`, from 0 to 1.
    """
    fractions, chances, poisson, norms, sizes = (
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[4],
    )
    width, degree, jumps = len(p), 0, 0.0
    for j in range(POWERS):
        sizes[j] = 0
    for k in range(len(degrees)):
        degree = max(degree, degrees[k])
        for j in range(degrees[k] + 1):
            sizes[j] += heights[k] * abs(rates[k, j])
            jumps += heights[k] * abs(rates[k, j])
    jumps = max(jumps, 0.01)
    # From here on, sizes[j] bounds the effect of a term on those j + 1 or more later.
    for j in range(degree, -1, -1):
        later = sizes[j + 1] if j < degree else 0.0
        sizes[j] = later + (2 * sizes[j] / jumps if j else 1.0)
    ring, zero, final = degree + 2, spread(0.0), p[None]
    poisson[0] = math.exp(-jumps)
    for row in range(len(out)):
        chances[row] = math.exp(-jumps * fractions[row])
    for i in range(low, high, LANES):
        store(work, i, load(p, i))
        store(p, i, zero)
    # The sums keep what is trimmed from the terms, so their window only grows.
    lowest, highest = low, high
    n, slot, normed = int(_ZERO), int(_ZERO), -1
    defect, rest, growth, size = 0.0, 0.0, 0.0, 1.0
    while True:
        poisson[n + 1] = poisson[n] * jumps / (n + 1)
        if poisson[n] > 1e-18 or n > jumps:
            _add(final, int(_ZERO), work, slot * width, poisson[n], low, high)
        for row in range(len(out)):
            if chances[row] > 1e-18 or n > jumps:
                _add(out, row * width, work, slot * width, chances[row], low, high)
            chances[row] *= fractions[row] * (jumps / (n + 1))
            chances[row] *= chances[row] > 1e-290
        tail = _tail(poisson, jumps, n)
        if 2 * tail * min(size, 1.0) <= budget or n == _MAX_TERMS:
            rest = 0.0
            for back in range(min(degree, n) + 1):
                if n - back > normed:
                    norms[n - back] = _norm(work[(n - back) % ring], low, high)
                rest += norms[n - back] * _tail(poisson, jumps, n - back) * sizes[back]
            normed = n
            if rest <= budget or n == _MAX_TERMS:
                break
        if n % LANES == 0:
            size = _norm(work[slot], low, high)
            growth = max(growth, size * tail)
            allowed = budget * min((n + LANES) / (jumps + LANES), 1.0) - defect
            low, high, dropped = _trim(
                work, ring, low, high, allowed / (sizes[0] * tail)
            )
            defect += dropped * sizes[0] * tail
            low = max(low - LANES * moves.reach, 0)
            high = min(high + LANES * moves.reach, width)
            lowest, highest = min(lowest, low), max(highest, high)
        slot = _next_term(
            work,
            slot,
            ring,
            n,
            low,
            high,
            moves,
            rates,
            degrees,
            jumps,
            numbers,
            places,
        )
        n += 1
    for row in range(len(work)):
        if row < ring or row >= RING:
            for i in range(low, high, LANES):
                store(work, row * width + i, zero)
    lowest, highest, dropped = _trim(final, int(_ONE), lowest, highest, budget - defect)
    return lowest, highest, n, defect + rest + dropped, ROUNDING * (jumps + 2) * growth


@_inner
def _tail(poisson: Any, mean: float, n: int) -> float:
    """A bound on P(Poisson > n), by a geometric series."""
    return min(poisson[n + 1] / (1 - mean / (n + 2)), 1.0) if n + 2 > mean else 1.0


@_inner
def _add(
    total: Any, base: int, work: Any, term: int, weight: float, low: int, high: int
) -> None:
    for i in range(low, high, LANES):
        store(
            total,
            base + i,
            load(total, base + i) + spread(weight) * load(work, term + i),
        )


@_inner
def _trim(
    work: Any, ring: int, low: int, high: int, allowed: float
) -> tuple[int, int, float]:
    """Zero the blocks at both ends of the window that hold next to nothing."""
    dropped = 0.0
    for side in range(2):
        while high - low > LANES:
            start = high - LANES if side else low
            held = 0.0
            for row in range(ring):
                held += _norm(work[row], start, start + LANES)
            if dropped + held > max(allowed, 0.0) * (side + 1) / 2:
                break
            dropped += held
            for row in range(len(work)):
                if row < ring or row >= RING:
                    store(work, row * work.shape[1] + start, spread(0.0))
            low, high = (low, start) if side else (low + LANES, high)
    return low, high, dropped


@_inner
def _next_term(
    work: Any,
    slot: int,
    ring: int,
    n: int,
    low: int,
    high: int,
    moves: Moves,
    rates: Any,
    degrees: Any,
    jumps: float,
    numbers: Any,
    places: Any,
) -> int:
    """Write vₙ₊₁ into the next slot of the ring of recent terms, and return that slot."""
    width, count, per_jump = work.shape[1], len(moves.scale), 1 / jumps
    factors, scales, slots, bases = numbers[5], numbers[6], places[0], places[1]
    for k in range(len(degrees)):
        if degrees[k] == 0:
            continue
        falling, used = per_jump, min(degrees[k], n) + 1
        for j in range(used):
            factors[j] = falling * rates[k, j]
            slots[j] = (slot - j if slot >= j else slot - j + ring) * width
            falling *= (n - j) * per_jump
        for i in range(low, high, LANES):
            mixed = spread(0.0)
            for j in range(np.uint64(used)):
                mixed = mixed + spread(factors[j]) * load(work, slots[j] + i)
            store(work, (RING + k) * width + i, mixed)
    for m in range(count):
        k = moves.function[m]
        bases[m] = (RING + k if degrees[k] else slot) * width
        scales[m] = moves.scale[m] * (1.0 if degrees[k] else rates[k, 0] * per_jump)
    following = slot + 1 if slot + 1 < ring else 0
    for i in range(low, high, LANES):
        term = load(work, slot * width + i)
        block = np.uint64(i // LANES)
        for m in range(np.uint64(count)):
            entry = i * count + np.int64(m) * LANES
            if moves.run[block, m] >= 0:
                source = load(work, bases[m] + moves.run[block, m])
            else:
                source = gather(work, bases[m], moves.sources, entry)
            gain = load(moves.weights, 2 * entry) * source
            loss = load(moves.weights, 2 * entry + LANES) * load(work, bases[m] + i)
            term = term + spread(scales[m]) * (gain - loss)
        store(work, following * width + i, term)
    return following
