"""Small problems of the kinds that queueing software is known to get wrong."""

import math

import pytest

import busyhour as bh

UNIT = bh.Exponential(mean=1)


def printed(*values):
    return pytest.approx(list(values), abs=6e-7)


def test_factorials_do_not_overflow():
    assert bh.erlang_c(500, 487) == pytest.approx(0.4464745453, abs=1e-10)


def test_overload_gives_a_finite_transient_answer():
    result = bh.exact(bh.Queue(44.34 / 1800, bh.Exponential(mean=646), 14), [1800])
    measures = [result.mean[0], result.queue_length[0], result.all_busy[0]]
    assert measures == printed(16.960994, 3.896063, 0.695358)


@pytest.mark.parametrize("method", [bh.exact, bh.mol, bh.psa])
def test_a_given_staff_can_be_assessed(method):
    result = method(
        bh.Queue(100 / 30, bh.Exponential(mean=3), 14), [0], start="stationary"
    )
    assert [result.all_busy[0], result.service_level(1 / 3)[0]] == printed(
        0.1741319, 0.88835
    )


def test_the_backlog_is_carried_between_intervals():
    queue = bh.Queue(
        bh.Steps([0, 1, 2, 3], [20, 45, 20, 20]), bh.Exponential(rate=10), 3
    )
    line = bh.exact(queue, [1, 2, 3, 4]).queue_length
    assert line == printed(0.757792, 16.059585, 8.034043, 3.768729)


@pytest.mark.parametrize(
    "rate", [bh.Steps([0, 5], [0.05, 10]), lambda t: 0.05 if t < 5 else 10]
)
def test_a_quiet_start_does_not_hide_the_peak(rate):
    queue = bh.Queue(rate, UNIT, math.inf)
    assert queue.arrivals.integral(10) == pytest.approx(50.25)
    assert bh.exact(queue, [10]).mean == printed(9.932955)
    assert bh.offered_load(queue, [10]) == printed(9.932955)


def test_a_closed_period_builds_a_line():
    queue = bh.Queue(1, UNIT, bh.Steps([0, 5], [0, 2]))
    assert bh.exact(queue, [5, 10]).mean == printed(5, 2.277937)


def test_new_servers_take_those_already_waiting():
    queue = bh.Queue(0, UNIT, bh.Steps([0, 1], [1, 3]))
    assert bh.exact(queue, [2], start=10).mean == printed(6.014704)


@pytest.mark.parametrize(
    ("waiting_room", "mean"), [(math.inf, 2.023337), (0, 1.103638)]
)
def test_a_shift_ends_on_busy_servers(waiting_room, mean):
    queue = bh.Queue(0, UNIT, bh.Steps([0, 1e-12], [3, 1]), waiting_room)
    assert bh.exact(queue, [1], start=3).mean == printed(mean)
