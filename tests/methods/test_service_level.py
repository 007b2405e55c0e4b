"""The chance of starting service in time, against hand calculations."""

import math

import numpy as np
import pytest
from scipy import stats

import busyhour as bh

UNIT = bh.Exponential(mean=1)


def level(queue, start, within, time=0):
    return bh.exact(queue, [time], start=start).service_level(within)[0]


def test_servers_who_arrive_during_the_wait_count():
    queue = bh.Queue(0, UNIT, bh.Steps([0, 1], [1, 3]))
    assert level(queue, 2, 0.9) == pytest.approx(stats.poisson.sf(1, 0.9))
    assert level(queue, 2, 1.0) == pytest.approx(1)
    assert level(queue, 3, 1.5) == pytest.approx(1 - math.exp(-1 - 1.5))


def test_servers_who_leave_during_the_wait_count():
    queue = bh.Queue(0, UNIT, bh.Steps([0, 1], [2, 0]))
    assert level(queue, 2, 50) == pytest.approx(1 - math.exp(-2))


def test_those_ahead_may_abandon():
    queue = bh.Queue(0, UNIT, 2, patience=bh.Exponential(rate=3))
    assert level(queue, 3, 1) == pytest.approx(
        1 - (5 * math.exp(-2) - 2 * math.exp(-5)) / 3
    )
    closed = bh.Queue(0, UNIT, 0, patience=bh.Exponential(rate=3))
    assert level(closed, 3, 1) == 0


def test_the_service_rate_may_change_during_the_wait():
    queue = bh.Queue(0, bh.Exponential(rate=bh.Linear([0, 2], [0, 2])))
    assert level(queue, 2, 2) == pytest.approx(stats.poisson.sf(1, 2))


def test_the_phase_of_those_in_service_matters():
    queue = bh.Queue(0, bh.Erlang(2, mean=2))
    assert level(queue, 2, 1, time=1.5) == pytest.approx(stats.gamma.cdf(2.5, 4))


def test_an_arrival_that_is_turned_away_is_not_served():
    queue = bh.Queue(1, UNIT, 1, waiting_room=1)
    for method in bh.exact, bh.psa:
        result = method(queue, [0], start="stationary")
        assert result.service_level(2) == pytest.approx([(2 - math.exp(-2)) / 3])
    loss = bh.exact(bh.Queue(1, UNIT, 1, waiting_room=0), [1])
    assert loss.service_level(9) == pytest.approx(1 - loss.blocking)


def test_no_wait_means_a_server_is_free():
    queue = bh.Queue(bh.Sinusoid(4, 2, period=3), UNIT, bh.Steps([0, 2], [3, 6]))
    result = bh.exact(queue, np.linspace(0, 4, 9))
    assert result.service_level(0) == pytest.approx(1 - result.all_busy)
