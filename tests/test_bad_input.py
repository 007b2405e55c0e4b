"""Slips that users make with any public call get an error that names the cause."""

import datetime

import numpy as np
import pandas as pd
import pytest
import scipy

import busyhour as bh

LAW = bh.Exponential(mean=1)
QUEUE = bh.Queue(2, LAW, servers=3)
HUGE = np.broadcast_to(1.0, 10**9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bh.Exponential(mean="3min"), "in_units"),
        (lambda: bh.Exponential(mean=datetime.timedelta(minutes=3)), "in_units"),
        (lambda: bh.Exponential(mean=np.timedelta64(3, "ns")), "in_units"),
        (lambda: bh.Exponential(mean=10**400), "must be a number"),
        (lambda: bh.Empirical(pd.to_timedelta([1, 2], "s")), "Divide lengths of time"),
        (lambda: bh.erlang_b([1, 2], [1, 2, 3]), r"servers\[:, None\]"),
        (lambda: bh.erlang_b("3", 1), "servers must be numbers"),
        (lambda: bh.erlang_c(np.ones((10**5, 1)), np.ones(10**5)), "limit"),
        (lambda: bh.exact(QUEUE, HUGE), "limit"),
        (lambda: bh.exact(QUEUE, range(10**9)), "limit"),
        (lambda: bh.exact(QUEUE, [1]).plot("mean"), "measure="),
        (lambda: bh.compare(QUEUE, [1], methods=bh.mol), "list of names"),
        (lambda: bh.Queue(1, scipy.stats.gamma(-1)), "SciPy does not allow"),
        (lambda: bh.Steps([0], [1])(np.nan), "is nan"),
        (lambda: LAW.moment(1.5), "whole number"),
        (lambda: LAW.sample(10**9), "limit"),
        (lambda: LAW.sample(3, seed=-1), "seed"),
        (lambda: scipy_law_without_a_mean().scv, "no SCV"),
        (lambda: bh.fit_rate("calls.csv"), "as read_arrivals returns"),
    ],
)
def test_the_error_names_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def scipy_law_without_a_mean():
    return bh.Queue(1, bh.Exponential(mean=1), patience=scipy.stats.pareto(1)).patience


def test_the_servers_do_not_limit_the_start_of_an_offered_load():
    trunks = bh.Queue(2, LAW, servers=3, waiting_room=0)
    assert bh.offered_load(trunks, [1], start=10) == pytest.approx(2 + 8 / np.e)


def test_an_offered_load_is_found_after_very_many_services():
    brief = bh.Queue(bh.Sinusoid(10, 5, period=1000), bh.Exponential(mean=1e-9))
    assert bh.offered_load(brief, [250]) == pytest.approx(15e-9, rel=1e-6)
