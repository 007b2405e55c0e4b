"""The three measures of blocking, against closed forms and a balance of calls."""

import numpy as np
import pytest

import busyhour as bh

CALL = bh.Exponential(mean=1)


def test_one_server_that_opens_late_has_a_closed_form():
    queue = bh.Queue(bh.Steps([0, 1], [0, 3]), CALL, 1, 0)
    measures = bh.blocking_measures(queue, [0, 0.5, 1.5, 41])
    since = np.array([0.5, 40])
    area = 0.75 * (since - (1 - np.exp(-4 * since)) / 4)
    assert np.all(measures.iloc[:2] == 0)
    assert measures.now.iloc[2:].to_numpy() == pytest.approx(
        0.75 - 0.75 * np.exp(-4 * since)
    )
    assert measures.time_average.iloc[2:].to_numpy() == pytest.approx(
        area / (since + 1)
    )
    assert measures.call_average.iloc[2:].to_numpy() == pytest.approx(area / since)


@pytest.mark.parametrize("servers", [20, bh.Steps([0, 2], [8, 15], period=2 * np.pi)])
def test_over_a_cycle_the_calls_admitted_are_the_calls_that_end(servers):
    queue = bh.Queue(bh.Sinusoid(10, 5, angular_frequency=1), CALL, servers, 0)
    lost = bh.blocking_measures(queue, [2 * np.pi], start="periodic").call_average
    times = np.linspace(0, 2 * np.pi, 4001)[:-1]
    carried = bh.exact(queue, times, start="periodic").mean.mean()
    assert 10 * (1 - lost.item()) == pytest.approx(carried, abs=1e-6)


def test_a_short_burst_counts_however_coarse_the_times():
    queue = bh.Queue(bh.Steps([0, 500, 500.01], [1, 9999, 1]), CALL, 1, 0)
    measures = bh.blocking_measures(queue, [1000], method="psa").iloc[0]
    assert measures.time_average == pytest.approx((999.99 / 2 + 0.009999) / 1000)
    assert measures.call_average == pytest.approx(
        (999.99 / 2 + 99.99 * 0.9999) / (999.99 + 99.99)
    )


@pytest.mark.parametrize("method", ["exact", "mol", "psa"])
def test_in_a_steady_state_all_three_are_erlangs_on_each_route(method):
    network = bh.LossNetwork([1, 2], [bh.Route(3, CALL, [0]), bh.Route(1, CALL, [1])])
    measures = bh.blocking_measures(network, [0, 2], start="stationary", method=method)
    for name in ("now", "time_average", "call_average"):
        assert measures[name].to_numpy() == pytest.approx(np.array([[0.75, 0.2]] * 2))


def test_an_unknown_method_is_refused():
    with pytest.raises(ValueError, match=r"mol. or .psa., not 'simulate'"):
        bh.blocking_measures(bh.Queue(1, CALL, 1, 0), [1], method="simulate")
