"""An independent solution of the forward equations, for tests to compare with.

It shares no code with the library's solver. States are tuples found by search, and
SciPy integrates from one known jump to the next.
"""

import itertools

import numpy as np
import scipy.sparse
from scipy.integrate import solve_ivp


def integrate(states, transitions, law, times, jumps=()):
    """`transitions(state, t)` yields (target, factor, function), for t within a stretch."""
    index = {state: i for i, state in enumerate(states)}
    laws = {0.0: np.array([law.get(state, 0.0) for state in states])}
    inner = (jump for jump in jumps if 0 < jump < times[-1])
    for begin, end in itertools.pairwise(sorted({0.0, *map(float, times), *inner})):
        parts = {}
        for state in states:
            for target, factor, function in transitions(state, (begin + end) / 2):
                if factor and target in index:
                    i, j = index[state], index[target]
                    parts.setdefault(function, []).extend(
                        [(factor, j, i), (-factor, i, i)]
                    )
        matrices = {}
        for function, entries in parts.items():
            values, rows, columns = zip(*entries, strict=True)
            shape = (len(states), len(states))
            matrices[function] = scipy.sparse.csr_array(
                (values, (rows, columns)), shape
            )

        def slope(t, p, matrices=matrices, begin=begin, end=end):
            t = min(max(t, begin + 1e-13), end - 1e-13)
            return sum((f(t) * (matrix @ p) for f, matrix in matrices.items()), 0 * p)

        options = {"method": "DOP853", "rtol": 3e-14, "atol": 1e-16}
        laws[end] = solve_ivp(slope, (begin, end), laws[begin], **options).y[:, -1]
    return np.array([laws[float(time)] for time in times])


def one(_):
    return 1.0


def birth_death(arrival, service, servers, room, abandon, start, times, top, jumps=()):
    """The law of the number in an exponential queue. Rates and servers are callables."""

    def transitions(n, t):
        serving = n if room == 0 else min(n, servers(t))
        yield n + 1, n < servers(t) + room, arrival
        yield n - 1, serving, service
        yield n - 1, (n - serving) * abandon, one

    def numeric(n, t):
        return ((target, float(factor), f) for target, factor, f in transitions(n, t))

    return integrate(range(top + 1), numeric, {start: 1.0}, times, jumps)


def labelled_servers(arrival, initial, generator, servers, room, abandon, times):
    """The law of the number in a phase-type queue, tracking each server's own phase."""
    phases, idle = len(initial), -1
    states = [
        (busy, waiting)
        for busy in itertools.product(range(idle, phases), repeat=servers)
        for waiting in range(1 if idle in busy else room + 1)
    ]

    def transitions(state, t):
        busy, waiting = state

        def put(server, phase):
            return (*busy[:server], phase, *busy[server + 1 :])

        if idle in busy:
            for j in range(phases):
                yield (put(busy.index(idle), j), 0), initial[j], arrival
        else:
            yield (busy, waiting + 1), 1.0, arrival
        yield (busy, waiting - 1), waiting * abandon, one
        for server, i in enumerate(busy):
            if i == idle:
                continue
            ending = -sum(generator[i])
            if not waiting:
                yield (put(server, idle), 0), ending, one
            for j in range(phases):
                yield (put(server, j), waiting), generator[i][j] * (i != j), one
                yield (put(server, j), waiting - 1), ending * initial[j], one

    laws = integrate(states, transitions, {((idle,) * servers, 0): 1.0}, times)
    levels = np.array(
        [servers - busy.count(idle) + waiting for busy, waiting in states]
    )
    return laws @ (levels[:, None] == np.arange(servers + room + 1))


def distance(first, second):
    """The largest ℓ1 distance between rows, where missing columns are zero."""
    width = max(first.shape[1], second.shape[1])
    first, second = (
        np.pad(x, [(0, 0), (0, width - x.shape[1])]) for x in (first, second)
    )
    return np.abs(first - second).sum(axis=1).max()
