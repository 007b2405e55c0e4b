"""`exact` against closed forms and against independent solutions."""

import itertools
import math
import pickle

import numpy as np
import pytest
import scipy.linalg
from scipy import special, stats

import busyhour as bh
import reference

UNIT = bh.Exponential(mean=1)
WAVE = bh.Sinusoid(10, 5, angular_frequency=1)


def wave_load(t):
    return 10 + 2.5 * (np.sin(t) - np.cos(t)) - 7.5 * np.exp(-t)


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize(("rate", "start"), [(0.7, 0), (1.0, 4), (1.6, 2)])
def test_single_server_follows_the_bessel_solution(rate, start, tol):
    t, n = 30.0, np.arange(200)

    def bessel(order):
        return special.ive(order, 2 * t * rate**0.5) * np.exp(-t * (1 - rate**0.5) ** 2)

    orders = np.arange(600)
    tails = np.cumsum((rate ** (-orders / 2) * bessel(orders))[::-1])[::-1]
    law = (
        rate ** ((n - start) / 2) * bessel(n - start)
        + rate ** ((n - start - 1) / 2) * bessel(n + start + 1)
        + (1 - rate) * rate**n * tails[n + start + 2]
    )
    result = bh.exact(bh.Queue(rate, UNIT), [t], start=start, tol=tol)
    assert reference.distance(result.pmf, law[None]) <= result.error <= tol


@pytest.mark.parametrize("tol", [1e-4, 1e-10])
@pytest.mark.parametrize("scale", [1, 100])
def test_unlimited_servers_give_a_poisson_law(scale, tol):
    t = np.linspace(0, 20, 41)
    demand = bh.Sinusoid(10 * scale, 5 * scale, angular_frequency=1)
    result = bh.exact(bh.Queue(demand, UNIT, math.inf), t, tol=tol)
    law = stats.poisson.pmf(np.arange(30 * scale + 40), scale * wave_load(t)[:, None])
    assert reference.distance(result.pmf, law) <= result.error <= tol
    assert not result.all_busy.any()
    assert not result.queue_length.any()


def test_unlimited_servers_give_a_poisson_law_for_erlang_service():
    t = np.array([0.5, 2, 6])
    load = 4 * (1 - (1 + t) * np.exp(-2 * t))
    result = bh.exact(bh.Queue(4, bh.Erlang(2, mean=1), math.inf), t)
    law = stats.poisson.pmf(np.arange(60), load[:, None])
    assert reference.distance(result.pmf, law) <= result.error <= 1e-8


def test_constant_rates_agree_with_the_matrix_exponential():
    n = np.arange(12)
    deaths = np.minimum(n, 4) + 0.3 * np.maximum(n - 4, 0)
    generator = np.diag(np.full(11, 5.0), 1) + np.diag(deaths[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    start = np.r_[0.2, 0, 0.8, np.zeros(9)]
    law = start @ scipy.linalg.expm(1.7 * generator)
    queue = bh.Queue(5, UNIT, 4, 7, bh.Exponential(rate=0.3))
    result = bh.exact(queue, [0, 1.7, 1.7], start=[0.2, 0, 0.8], tol=1e-10)
    assert result.pmf == pytest.approx(np.array([start, law, law]), abs=1e-10)
    assert result.variance[1] == pytest.approx(law @ n**2 - (law @ n) ** 2)
    assert result.queue_length[1] == pytest.approx(law @ np.maximum(n - 4, 0))
    assert (result.all_busy[1], result.blocking[1]) == pytest.approx(
        (law[4:].sum(), law[-1])
    )


def random_rate(random, size):
    """A function of time in one of the library's forms, and its jumps and corners."""
    times = np.r_[0, np.sort(random.uniform(0, 4, 3))]
    values = size * random.uniform(0, 2, 4) * (random.random(4) < 0.8) + [0.1, 0, 0, 0]
    frequency = 10 ** random.uniform(-1, 1.3)
    return [
        (bh.Sinusoid(size, size * random.random(), angular_frequency=frequency), []),
        (bh.Steps(times, values), times),
        (bh.Linear(times, values, period=4), np.r_[times, times + 4]),
        (lambda t: size * math.exp(math.sin(frequency * t)), []),
        (lambda t: values[0] if t < times[2] else size * abs(t - 5), [times[2], 5]),
    ][random.integers(5)]


@pytest.mark.parametrize("seed", range(24))
def test_error_covers_the_true_error_of_random_queues(seed):
    random = np.random.default_rng(seed)
    arrival, jumps = random_rate(random, random.uniform(0.5, 6))
    service, more_jumps = (
        random_rate(random, 1) if seed % 3 == 0 else (bh.Steps([0], [1]), [])
    )
    levels = [random.integers(2, 6), *random.choice([0, 1, 3, 8, math.inf], 2)]
    servers = bh.Steps(np.r_[0, np.sort(random.uniform(0, 6, 2))], levels)
    room, abandon = random.choice([0, 3, math.inf]), random.choice([0, 0.7])
    start, tol = random.integers(3), 10.0 ** -random.integers(4, 11)
    times = np.sort(random.uniform(0, 6, 3))
    patience = bh.Exponential(rate=abandon) if abandon else None
    queue = bh.Queue(arrival, bh.Exponential(rate=service), servers, room, patience)
    result = bh.exact(queue, times, start=start, tol=tol)
    law = reference.birth_death(
        arrival, service, servers, room, abandon, start, times,
        result.pmf.shape[1] + 20, [*jumps, *more_jumps, *servers.times],
    )  # fmt: skip
    # The reference itself is good to about 1e-12.
    assert reference.distance(result.pmf, law) - 1e-12 <= result.error <= tol
    assert result.pmf.min() >= 0
    assert result.pmf.sum(axis=1) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(
    ("phases", "servers", "room"), [(2, 3, 0), (3, 2, 4), (4, 1, 2), (2, 0, 3)]
)
def test_phase_type_service_agrees_with_labelled_servers(phases, servers, room):
    random = np.random.default_rng(phases + room)
    initial, generator = (
        random.dirichlet(np.ones(phases)),
        random.random((phases, phases)),
    )
    generator -= np.diag(generator.sum(axis=1) + random.random(phases))
    arrival, times = bh.Sinusoid(2, 1.5, period=3), [0.7, 4]
    service, patience = bh.PhaseType(initial, generator), bh.Exponential(rate=0.4)
    result = bh.exact(bh.Queue(arrival, service, servers, room, patience), times)
    law = reference.labelled_servers(
        arrival, initial, generator, servers, room, 0.4, times
    )
    assert reference.distance(result.pmf, law) <= result.error <= 1e-8


def test_phase_rates_routing_and_staff_may_all_vary():
    def share(t):
        return 0.5 + 0.4 * np.cos(t)

    def onward(t):
        return 1 + np.sin(2 * t)

    def first(t):
        return WAVE(t) * share(t)

    def second(t):
        return WAVE(t) * (1 - share(t))

    staff = bh.Steps([0, 1.5], [5, 2])

    def transitions(state, t):
        a, b = state
        yield (a + 1, b), float(a + b < staff(t)), first
        yield (a, b + 1), float(a + b < staff(t)), second
        yield (a - 1, b + 1), a, onward
        yield (a - 1, b), 0.5 * a, reference.one
        yield (a, b - 1), 2.0 * b, reference.one

    states = [(a, b) for a in range(6) for b in range(6 - a)]
    laws = reference.integrate(states, transitions, {(0, 0): 1}, [1, 2, 3], [1.5])
    law = laws @ (np.sum(states, axis=1)[:, None] == np.arange(6))
    by_entry = [[lambda t: -0.5 - onward(t), onward], [0, -2]]
    for generator in by_entry, lambda t: [[-0.5 - onward(t), onward(t)], [0, -2]]:
        service = bh.PhaseType([share, lambda t: 1 - share(t)], generator)
        result = bh.exact(bh.Queue(WAVE, service, staff, 0), [1, 2, 3])
        assert reference.distance(result.pmf, law) <= result.error <= 1e-8
        assert result.blocking[2] == pytest.approx(law[2, 2:].sum())
        assert not result.queue_length.any()


def test_a_network_agrees_with_an_independent_solution():
    rates = [bh.Sinusoid(2, 1, period=2), bh.Sinusoid(3, 3, period=3), reference.one]
    means, links = [1, 0.5, 2], [[0, 1], [0], [1, 1]]

    def fits(a, b, c):
        return a + b <= 4 and a + 2 * c <= 5

    def transitions(state, t):
        for r, step in enumerate(np.eye(3, dtype=int)):
            yield tuple(state + step), 1.0, rates[r]
            yield tuple(state - step), state[r] / means[r], reference.one

    states = np.array([k for k in itertools.product(range(5), repeat=3) if fits(*k)])
    laws = reference.integrate(
        list(map(tuple, states)), transitions, {(1, 0, 2): 1}, [0.5, 3]
    )
    blocked = [[not fits(*(k + step)) for step in np.eye(3)] for k in states]
    services = [bh.Exponential(mean=mean) for mean in means]
    network = bh.LossNetwork([4, 5], list(map(bh.Route, rates, services, links)))
    result = bh.exact(network, [0.5, 3], start=[1, 0, 2])
    assert result.mean == pytest.approx(laws @ states, abs=1e-8)
    assert result.variance == pytest.approx(
        laws @ states**2 - (laws @ states) ** 2, abs=1e-7
    )
    assert result.blocking == pytest.approx(laws @ blocked, abs=1e-8)


@pytest.mark.parametrize("start", [2, "stationary", "periodic"])
def test_a_network_of_one_link_is_a_loss_system(start):
    service = bh.Hyperexponential.from_moments(1, 4)
    network = bh.LossNetwork([9], [bh.Route(WAVE, service, [0])])
    by_route = bh.exact(network, [0.3, 9], start=[2] if start == 2 else start)
    whole = bh.exact(bh.Queue(WAVE, service, 9, 0), [0.3, 9], start=start)
    assert by_route.blocking[:, 0] == pytest.approx(whole.blocking, abs=2e-8)


@pytest.mark.parametrize(
    "burst",
    [
        bh.Steps([0, 50, 50.02], [0, 500, 0]),
        bh.Linear([0, 50, 50.01, 50.02], [0, 0, 1000, 0]),
        lambda t: 500 if 50 <= t < 50.02 else 0,
        lambda t: 10 * stats.norm.pdf(t, 50.004, 0.005),
        bh.Curve(
            lambda t: 1e7 * (abs(t - 50.003) < 5e-7), jumps=[50.0029995, 50.0030005]
        ),
        bh.Curve(lambda t: 1e4 * (abs(t - 50.003) < 5e-4), resolution=5e-4),
    ],
)
def test_a_short_burst_is_never_stepped_over(burst):
    result = bh.exact(bh.Queue(burst, UNIT, servers=0), [100], tol=1e-5)
    assert result.mean == pytest.approx([10], abs=1e-5)


def test_servers_may_be_a_callable():
    steps = bh.Steps([0, 1 / 3, 2], [2, 0, 4], period=3)
    curve = bh.Curve(lambda t: 2 if t < 1 / 3 else 0 if t < 2 else 4, period=3)
    expected = bh.exact(bh.Queue(2, UNIT, steps), [1, 5, 7]).mean
    for servers in curve, lambda t: steps(t):
        assert bh.exact(bh.Queue(2, UNIT, servers), [1, 5, 7]).mean == pytest.approx(
            expected
        )


def test_a_result_can_be_pickled():
    result = bh.exact(bh.Queue(WAVE, UNIT, 12), [1, 2])
    copy = pickle.loads(pickle.dumps(result))
    assert copy.service_level(0.1) == pytest.approx(result.service_level(0.1))
