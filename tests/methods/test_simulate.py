"""The simulator's answers, against closed forms, the exact solver and Ciw."""

import math

import ciw
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import busyhour as bh

UNIT = bh.Exponential(mean=1)
WAVE = bh.Sinusoid(3, 2, period=4)
H2 = bh.Hyperexponential.from_moments(1, 4)
COXIAN = bh.PhaseType([0.8, 0.2], [[-3, 2], [0.5, -1.5]])
DRIFTING = bh.PhaseType(
    [bh.Steps([0, 2], [0.9, 0.2], 4), bh.Steps([0, 2], [0.1, 0.8], 4)],
    [[-4, bh.Sinusoid(2, 1.5, period=2)], [0.3, bh.Linear([0, 2], [-0.5, -2], 4)]],
)
SHIFTS = bh.Steps([0, 1, 2, 3], [2, 7, 0, 5], period=4)


def agrees(result, measure, expected, spread=4.5, unseen=1e-12):
    """Whether an estimate is within `spread` standard errors, or too rare to be seen."""
    error = np.abs(getattr(result, measure) - expected)
    return np.all(error <= spread * getattr(result.stderr, measure) + unseen)


def plausible(shares, chances, replications):
    """Whether observed shares pass an exact binomial test, which holds for rare events."""
    counts, chances = (
        np.round(shares * replications),
        np.clip(chances, 1e-12, 1 - 1e-12),
    )
    law = stats.binom(replications, chances)
    return np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-6


def log_of(minutes, **columns):
    times = pd.Timestamp("2024-03-04") + pd.to_timedelta(minutes, "min")
    return bh.Observed(pd.DataFrame({"time": times, **columns}))


@pytest.mark.parametrize(
    ("queue", "start", "time", "measure", "expected"),
    [
        (
            bh.Queue(44.34 / 1800, bh.Exponential(mean=646), 14),
            0,
            1800,
            "mean",
            16.960994,
        ),
        (
            bh.Queue(10 / 3, bh.Exponential(mean=3), 14),
            "stationary",
            0,
            "all_busy",
            0.1741319,
        ),
        (
            bh.Queue(bh.Steps([0, 1, 2], [20, 45, 20]), bh.Exponential(rate=10), 3),
            0,
            3,
            "queue_length",
            8.034043,
        ),
        (
            bh.Queue(lambda t: 0.05 if t < 5 else 10, UNIT, math.inf),
            0,
            10,
            "mean",
            9.932955,
        ),
        (bh.Queue(1, UNIT, bh.Steps([0, 5], [0, 2])), 0, 10, "mean", 2.277937),
        (bh.Queue(0, UNIT, bh.Steps([0, 1], [1, 3])), 10, 2, "mean", 6.014704),
        (bh.Queue(0, UNIT, bh.Steps([0, 1e-9], [3, 1])), 3, 1, "mean", 2.023337),
        (
            bh.Queue(0, UNIT, bh.Steps([0, 1e-9], [3, 1]), shift_end="finish"),
            3,
            1,
            "mean",
            1.103638,
        ),
    ],
)
def test_cases_that_other_tools_get_wrong(queue, start, time, measure, expected):
    result = bh.simulate(queue, [time], start=start, replications=4000, seed=1)
    assert agrees(result, measure, expected)


def test_unlimited_servers_hold_a_poisson_number():
    queue = bh.Queue(bh.Linear([0, 10], [0, 20]), bh.Deterministic(2), math.inf)
    result = bh.simulate(queue, [3], replications=20_000, seed=2)
    load = 3**2 - 1**2
    assert agrees(result, "mean", load) and agrees(result, "variance", load)
    states = np.arange(result.pmf.shape[1])
    assert plausible(result.pmf[0], stats.poisson.pmf(states, load), 20_000)
    assert result.pmf @ states == pytest.approx(result.mean)
    assert result.stderr.mean == pytest.approx(math.sqrt(load / 20_000), rel=0.03)


@pytest.mark.parametrize(
    "law", [bh.Deterministic(1), H2, bh.Empirical([0, 4], [3, 1]), stats.lognorm(0.8)]
)
def test_a_stationary_start_meets_pollaczek_and_khinchine(law):
    service = bh.Queue(0, law).service
    queue = bh.Queue(0.6 / service.mean, law)
    result = bh.simulate(queue, [0], start="stationary", replications=3000, seed=3)
    assert agrees(result, "queue_length", 0.6**2 * (1 + service.scv) / (2 * 0.4))


@pytest.mark.parametrize("load", [4, 16])
def test_a_stationary_loss_system_is_erlangs_even_with_fixed_service(load):
    queue = bh.Queue(load, bh.Deterministic(1), servers=6, waiting_room=0)
    result = bh.simulate(queue, [0, 0.3], start="stationary", replications=1500, seed=4)
    erlang = stats.poisson.pmf(6, load) / stats.poisson.cdf(6, load)
    assert plausible(result.blocking, erlang, 1500)


@pytest.mark.parametrize(
    ("queue", "start"),
    [
        (bh.Queue(WAVE, DRIFTING, 4, 0), 3),
        (bh.Queue(WAVE, DRIFTING, 4, 0), "periodic"),
        (bh.Queue(WAVE, DRIFTING, 3, 2), "stationary"),
        (bh.Queue(WAVE, H2, SHIFTS, 0), "periodic"),
        (bh.Queue(WAVE, COXIAN, 3, 5, UNIT), [0.2, 0, 0.3, 0, 0.5]),
        (bh.Queue(WAVE, bh.Erlang(3, mean=1), 3), bh.Stationary(load=2)),
        (bh.Queue(WAVE, bh.Exponential(rate=2), SHIFTS), "periodic"),
        (bh.Queue(WAVE, UNIT, SHIFTS, 3, bh.Exponential(mean=2)), "stationary"),
        (bh.Queue(WAVE, UNIT, bh.Steps([0, 1, 2], [0, math.inf, 1])), 4),
        (
            bh.Queue(
                WAVE,
                bh.Exponential(rate=bh.Sinusoid(1, 1, period=2)),
                SHIFTS,
                patience=bh.Exponential(rate=bh.Steps([0, 2], [0, 2], 4)),
            ),
            "periodic",
        ),
        (bh.Queue(8, UNIT, 2, patience=bh.Exponential(mean=3)), "stationary"),
        (bh.Queue(3, UNIT, 2, 12), "stationary"),
    ],
)
def test_every_measure_agrees_with_the_exact_solver(queue, start):
    times, runs = [0, 0.7, 1, 1.8, 2, 2.9, 3.7, 5], 3000
    exact = bh.exact(queue, times, start=start, tol=1e-6)
    result = bh.simulate(queue, times, start=start, replications=runs, seed=5)
    assert agrees(result, "mean", exact.mean)
    for measure in ("variance", "queue_length"):
        assert agrees(result, measure, getattr(exact, measure), unseen=3 / runs)
    for measure in ("all_busy", "blocking"):
        assert plausible(getattr(result, measure), getattr(exact, measure), runs)
    assert plausible(result.service_level(0.4), exact.service_level(0.4), runs)


@pytest.mark.parametrize("start", [0, [1, 2, 0], "stationary", "periodic"])
def test_a_network_agrees_with_the_exact_solver(start):
    slowing = bh.Exponential(rate=bh.Sinusoid(1, 0.5, period=2))
    routes = [
        bh.Route(WAVE, UNIT, [0, 1]),
        bh.Route(1, bh.Erlang(2, mean=1), [0, 0]),
        bh.Route(2, slowing, [1]),
    ]
    network, times = bh.LossNetwork([5, 4], routes), [0, 1, 2.5]
    exact = bh.exact(network, times, start=start, tol=1e-6)
    result = bh.simulate(network, times, start=start, replications=3000, seed=6)
    assert result.measures == ("mean", "variance", "blocking")
    assert agrees(result, "mean", exact.mean) and agrees(
        result, "variance", exact.variance
    )
    assert plausible(result.blocking, exact.blocking, 3000)


def test_the_intervals_cover_as_often_as_they_claim():
    random, covered = np.random.default_rng(7), {}
    for seed in range(300):
        servers = int(random.integers(1, 6))
        rate = servers * random.uniform(1, 1.5)
        wave = bh.Sinusoid(
            rate, rate * random.uniform(0, 0.5), period=random.uniform(2, 9)
        )
        queue = bh.Queue(wave, UNIT, servers, int(random.integers(1, 3)))
        exact = bh.exact(queue, [3], tol=1e-6)
        result = bh.simulate(queue, [3], replications=400, seed=seed)
        for name in result.measures:
            covered.setdefault(name, []).append(
                agrees(result, name, getattr(exact, name), 1.96)
            )
        miss = abs(result.service_level(0.3) - exact.service_level(0.3))
        covered.setdefault("level", []).append(
            miss <= 1.96 * result.stderr.service_level(0.3)
        )
    # Three standard deviations either side of 95% of 300.
    assert {
        name: 274 <= np.sum(hits) <= 296 for name, hits in covered.items()
    } == dict.fromkeys(covered, True)


def ciw_numbers(network, times, seed):
    """The number present at each time in one run of Ciw."""
    ciw.seed(seed)
    run = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    run.simulate_until_max_time(times[-1] + 1e-9)
    when, number = np.array(run.statetracker.history).T
    return number[np.searchsorted(when, times, side="right") - 1]


# Ciw copies an iterator, which Python 3.12 and later warn of.
@pytest.mark.filterwarnings("ignore:Pickle, copy, and deepcopy:DeprecationWarning")
@pytest.mark.parametrize("case", ["impatient", "shifts"])
def test_a_replayed_log_follows_ciws_path_exactly(case):
    log = log_of(np.sort(np.random.default_rng(8).uniform(0, 60, 150)))
    gaps = [*np.diff(log.starts, prepend=0), math.inf]
    if case == "impatient":
        queue = bh.Queue(log, bh.Deterministic(1.37), 3, 4, bh.Deterministic(0.9))
        options = {
            "number_of_servers": [3],
            "queue_capacities": [4],
            "reneging_time_distributions": [ciw.dists.Deterministic(0.9)],
        }
    else:
        queue = bh.Queue(
            log, bh.Deterministic(1.37), bh.Steps([0, 4, 7], [6, 1, 3], 10)
        )
        schedule = ciw.Schedule([6, 1, 3], [4, 7, 10], preemption="resume")
        options = {"number_of_servers": [schedule]}
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential(gaps)],
        service_distributions=[ciw.dists.Deterministic(1.37)],
        **options,
    )
    times = np.arange(0.013, 70, 0.1)
    path = bh.simulate(queue, times, replications=1).mean
    assert path.max() > 6
    assert path.tolist() == ciw_numbers(network, times, 0).tolist()


def test_general_service_and_patience_agree_with_ciw():
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(4)],
        service_distributions=[ciw.dists.Lognormal(0, 0.7)],
        number_of_servers=[2],
        reneging_time_distributions=[ciw.dists.Uniform(0.5, 2)],
    )
    times = [1, 2, 4]
    theirs = np.array([ciw_numbers(network, times, seed) for seed in range(500)])
    queue = bh.Queue(4, stats.lognorm(0.7), 2, patience=stats.uniform(0.5, 1.5))
    ours = bh.simulate(queue, times, replications=20_000, seed=9)
    spread = np.hypot(stats.sem(theirs), ours.stderr.mean)
    assert np.all(np.abs(ours.mean - theirs.mean(axis=0)) < 4 * spread)


def test_an_interrupted_customer_resumes_unless_patience_runs_out():
    staff, times = bh.Steps([0, 2, 5], [1, 0, 1]), [1.9, 3.9, 4, 5.9, 6]
    paths = [
        bh.simulate(
            bh.Queue(
                0, bh.Deterministic(3), staff, patience=bh.Deterministic(patience)
            ),
            times,
            start=1,
            replications=1,
        ).mean.tolist()
        for patience in (4, 2)
    ]
    assert paths == [[1, 1, 1, 1, 0], [1, 1, 0, 0, 0]]


def test_an_interrupted_customer_keeps_the_phase_reached():
    two_stages = bh.PhaseType([1, 0], [[-1, 1], [0, -1]])
    queue = bh.Queue(0, two_stages, bh.Steps([0, 1, 5], [1, 0, 1]))
    result = bh.simulate(queue, [6], start=1, replications=10_000, seed=10)
    assert agrees(result, "mean", stats.gamma.sf(2, 2))


@pytest.mark.parametrize(("shift_end", "wait"), [("interrupt", 8), ("finish", 6)])
def test_the_virtual_wait_counts_a_drop_in_staff(shift_end, wait):
    # Two in service need 3 each, and one waits. At time 1 one server is left. Then the
    # interrupted customer needs 2 more, from 3 to 5, and the third leaves at 8 and not 6.
    queue = bh.Queue(
        0, bh.Deterministic(3), bh.Steps([0, 1], [2, 1]), shift_end=shift_end
    )
    result = bh.simulate(queue, [0], start=3, replications=2)
    assert result.service_level(wait - 0.01) == 0 and result.service_level(wait) == 1


def test_a_server_who_leaves_on_finishing_takes_nobody_new():
    queue = bh.Queue(
        0, bh.Deterministic(2), bh.Steps([0, 2], [1, 0]), shift_end="finish"
    )
    result = bh.simulate(queue, [0, 9], start=2, replications=2)
    assert result.mean.tolist() == [2, 1]
    assert result.service_level(100).tolist() == [0, 0]


def test_a_wait_that_ends_on_the_deadline_is_within_it():
    queue = bh.Queue(0, UNIT, bh.Steps([0, 0.8], [0, 1]))
    assert bh.simulate(queue, [0.7], replications=2).service_level(0.1) == 1


def test_no_patience_at_all_is_a_loss_system():
    balking = bh.Queue(WAVE, UNIT, 3, patience=bh.Deterministic(0))
    result = bh.simulate(balking, [1, 2], start="periodic", replications=3000, seed=11)
    exact = bh.exact(bh.Queue(WAVE, UNIT, 3, 0), [1, 2], start="periodic")
    assert plausible(result.all_busy, exact.blocking, 3000)
    assert not result.queue_length.any()


def test_the_service_level_is_read_from_the_same_paths():
    queue = bh.Queue(WAVE, H2, SHIFTS, 4, stats.uniform(0, 2))
    result = bh.simulate(queue, np.arange(0, 6, 0.25), replications=3000)
    levels = np.array([result.service_level(within) for within in (0, 0.1, 1, 99)])
    assert levels[0] == pytest.approx(1 - result.all_busy)
    assert levels[-1] == pytest.approx(1 - result.blocking)
    assert np.all(np.diff(levels, axis=0) >= 0)


def test_observed_counts_are_kept_and_spread_over_their_intervals():
    log = log_of([10, 20], count=[40, 7], width=pd.to_timedelta([10, 0], "min"))
    queue = bh.Queue(log, UNIT, servers=0)
    result = bh.simulate(queue, [9, 12.5, 20], start=2, replications=4000, seed=12)
    assert agrees(result, "mean", [2, 2 + 40 / 4, 49])
    assert agrees(result, "variance", [0, 40 * 0.25 * 0.75, 0])


def test_a_log_can_follow_a_steady_state():
    queue = bh.Queue(log_of([1, 1, 1]), UNIT, math.inf)
    start = bh.Stationary(load=5)
    result = bh.simulate(queue, [0, 2], start=start, replications=4000, seed=13)
    assert agrees(result, "mean", [5, 5 * math.exp(-2) + 3 * math.exp(-1)])


def test_a_short_burst_between_coarse_times_is_not_missed():
    burst = bh.Curve(lambda t: 1e7 * (5 <= t < 5 + 1e-6), jumps=[5, 5 + 1e-6])
    result = bh.simulate(bh.Queue(burst, UNIT, 0), [1000], replications=2000, seed=14)
    assert agrees(result, "mean", 10)


def test_a_large_count_keeps_its_small_variance():
    queue = bh.Queue(1, UNIT, servers=0)
    result = bh.simulate(queue, [1], start=70_000, replications=60, seed=15)
    assert agrees(result, "variance", 1)
    assert 0.05 < result.stderr.variance[0] < 0.6
