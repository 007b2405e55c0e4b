"""The profit of a stock of servers, and the sorted load."""

import numpy as np
import pytest
import scipy

import busyhour as bh

LEASE = bh.Exponential(mean=10)
LINES = bh.Queue(bh.Linear([0, 20], [50, 54]), LEASE, waiting_room=0)
TERMS = {"horizon": 20, "revenue": 10, "cost": 5, "start": 24}
WAVE = bh.Queue(
    bh.Sinusoid(10, 5, angular_frequency=1), bh.Exponential(mean=1), waiting_room=0
)


def table_1_load(t):
    return 480 + 2 * t - 456 * np.exp(-t / 10)


def busy_time(queue, stocks, horizon, **options):
    return bh.profit(queue, stocks, horizon=horizon, revenue=1, cost=0, **options)


def test_exact_profit_agrees_with_an_ode_that_carries_the_integral():
    n = np.arange(13)

    def drift(t, y):
        up, down = WAVE.rate(t) * y[:12], n[1:] * y[1:13]
        return np.append(np.diff(np.r_[0, down - up, 0]), n @ y[:13])

    ode = scipy.integrate.solve_ivp(
        drift, (0, 15), np.eye(14)[3], rtol=1e-10, atol=1e-12
    )
    ours = bh.profit(WAVE, [12], horizon=15, revenue=7, cost=2, start=3)
    assert ours == pytest.approx(7 * ode.y[-1, -1] - 2 * 12 * 15, rel=1e-7)


@pytest.mark.parametrize("stock", [24, 336, 528])
def test_the_approximations_agree_with_their_formulas(stock):
    def carried(load):
        n = np.arange(stock + 1)
        return n @ scipy.special.softmax(scipy.stats.poisson.logpmf(n, load))

    means = {
        "sol": lambda t: min(table_1_load(t), stock),
        "mol": lambda t: carried(table_1_load(t)),
        "stationary": lambda t: carried(520),
    }
    for method, mean in means.items():
        expected = 10 * scipy.integrate.quad(mean, 0, 20)[0] - 100 * stock
        ours = bh.profit(LINES, [stock], method=method, **TERMS)
        assert ours == pytest.approx(expected, rel=1e-6), method


def test_exact_lies_between_mol_and_sol_for_a_rising_load():
    stocks = [24, 120, 336, 480]
    low, true, high = (
        bh.profit(LINES, stocks, method=m, **TERMS) for m in ("mol", "exact", "sol")
    )
    assert np.all((low < true) & (true < high))


@pytest.mark.parametrize("method", ["exact", "sol", "mol"])
def test_a_short_burst_in_a_long_span_is_not_stepped_over(method):
    burst = bh.Steps([0, 7.3, 7.31], [0, 300, 0])
    queue = bh.Queue(burst, bh.Exponential(mean=0.01), waiting_room=0)
    assert busy_time(queue, [25], 20, method=method) == pytest.approx(0.03, rel=1e-5)


@pytest.mark.parametrize("method", ["exact", "sol", "mol", "stationary"])
def test_no_stock_or_no_demand_earns_nothing(method):
    idle = bh.Queue(0, LEASE, waiting_room=0)
    terms = {"horizon": 2, "revenue": 9, "cost": 1, "method": method}
    assert bh.profit(idle, [3], **terms) == pytest.approx(-6)
    assert bh.profit(WAVE, [0], **terms) == pytest.approx(0)


def test_a_rising_load_is_sorted_by_reversing_time():
    u = np.linspace(0, 20, 11)
    ours = bh.sorted_load(LINES, u, horizon=20, start=24)
    steepest = 50 - 24 / 10
    assert ours == pytest.approx(table_1_load(20 - u), abs=steepest * 20 / 100_000)


def test_three_cycles_of_a_sinusoid_sort_into_half_a_cosine():
    u = np.linspace(0, 6 * np.pi, 25)
    ours = bh.sorted_load(WAVE, u, horizon=6 * np.pi, start="periodic")
    assert ours == pytest.approx(10 + 5 / np.sqrt(2) * np.cos(u / 6), abs=2e-4)


def test_the_sorted_load_gives_the_best_sol_stock_when_the_load_is_not_monotone():
    stocks = np.linspace(5, 15, 201)
    earned = bh.profit(WAVE, stocks, horizon=20, revenue=10, cost=3, method="sol")
    best = bh.sorted_load(WAVE, [6], horizon=20)
    assert stocks[earned.argmax()] == pytest.approx(best, abs=0.05)


@pytest.mark.parametrize("method", ["sol", "mol"])
def test_any_service_law_will_do_for_the_approximations(method):
    queue = bh.Queue(2, bh.Deterministic(3), waiting_room=0)
    assert busy_time(queue, [60], 10, method=method) == pytest.approx(9 + 6 * 7)


@pytest.mark.parametrize(
    ("queue", "stocks", "changes", "message"),
    [
        (bh.Queue(1, LEASE), [30], {}, "waiting_room=0"),
        ("lines", [30], {}, "needs a Queue"),
        (LINES, [30], {"method": "psa"}, "or .stationary., not 'psa'"),
        (LINES, [30, 23], {"method": "sol"}, "start has 24 customers"),
        (LINES, [-1], {}, "a stock cannot be negative"),
        (LINES, [30.5], {}, "a stock must be a whole number"),
        (LINES, [30], {"horizon": 0}, "horizon must be positive"),
        (LINES, [30], {"cost": np.nan}, "cost must be a finite number"),
        (bh.Queue(1, bh.Deterministic(1), 1, 0), [30], {}, 'Try method="sol"'),
    ],
)
def test_bad_input_is_named(queue, stocks, changes, message):
    with pytest.raises(ValueError, match=message):
        bh.profit(queue, stocks, **TERMS | changes)


def test_the_sorted_load_ends_at_the_horizon():
    with pytest.raises(ValueError, match="cannot include 21"):
        bh.sorted_load(LINES, [21], horizon=20)
