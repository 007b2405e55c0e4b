"""Erlang's formulas, and the steady states behind `mol` and `psa`."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import busyhour as bh

UNIT = bh.Exponential(mean=1)
WAVE = bh.Sinusoid(10, 5, angular_frequency=1)


@pytest.mark.parametrize(
    ("servers", "load"),
    [
        (1, 1),
        (20, 15),
        (0.3, 0.01),
        (2.5, 3),
        (7.75, 900),
        (100, 20),
        (5000.5, 5100),
        (1e6, 0.998e6),
        (1e6, 1.001e6),
    ],
)
def test_erlang_b_agrees_with_its_integral(servers, load):
    with mpmath.workdps(30):
        peak = max(servers / load - 1, 0)
        cuts = [
            0,
            *(peak + k * (servers + 1) ** 0.5 / load for k in (0, 1, 3, 10, 40)),
            mpmath.inf,
        ]
        inverse = load * mpmath.quad(
            lambda x: mpmath.exp(-load * x) * (1 + x) ** servers, cuts
        )
    assert bh.erlang_b(servers, load) == pytest.approx(
        float(1 / inverse), rel=1e-11, abs=0
    )


def test_erlangs_formulas_broadcast_and_know_their_edges():
    servers, loads = [[0], [2], [math.inf]], [0, 1, 2, math.inf]
    assert bh.erlang_b(servers, loads) == pytest.approx(
        np.array([[1] * 4, [0, 0.2, 0.4, 1], [0] * 4])
    )
    assert bh.erlang_c(servers, loads) == pytest.approx(
        np.array([[1] * 4, [0, 1 / 3, 1, 1], [0] * 4])
    )
    assert bh.erlang_b(1e6, 1) == 0


@pytest.mark.parametrize("arguments", [(-1, 1), (1, -2), (1, math.nan), (1e15, 1)])
def test_erlangs_formulas_refuse_bad_arguments(arguments):
    with pytest.raises(ValueError, match=r"must be 0 or more|is nan|limit"):
        bh.erlang_b(*arguments)


@pytest.mark.parametrize(
    ("load", "servers", "room", "abandon"),
    [
        (3, 5, 0, 0),
        (3, 5, math.inf, 0),
        (8, 5, 6, 0),
        (5, 5, 9, 0),
        (8, 5, math.inf, 0.3),
        (8, 0, 4, 2),
        (8, math.inf, 0, 0),
        (0, 2, 1, 0),
    ],
)
def test_psa_solves_the_balance_equations(load, servers, room, abandon):
    n = np.arange(int(min(servers + room, 200)) + 1)
    line = np.maximum(n - servers, 0)
    law = np.cumprod([1, *(load / (n - line + abandon * line)[1:])])
    law /= law.sum()
    patience = bh.Exponential(rate=abandon) if abandon else None
    queue = bh.Queue(load, UNIT, servers, room, patience)
    result = bh.psa(queue, [0])
    expected = [
        law @ n,
        law @ n**2 - (law @ n) ** 2,
        law @ line,
        law @ (n >= servers),
        law @ (n >= servers + room),
    ]
    assert result.to_frame().iloc[0].tolist() == pytest.approx(expected, abs=1e-12)
    assert result.pmf[0] == pytest.approx(law[: result.pmf.shape[1]], abs=1e-15)
    assert result.pmf.sum() == pytest.approx(1, abs=1e-14)
    waited = bh.exact(queue, [0], start=law).service_level(0.4)
    assert result.service_level(0.4) == pytest.approx(waited)


def test_mol_is_erlang_b_at_the_offered_load_and_psa_at_the_rate():
    t = np.linspace(0, 9, 10)
    queue = bh.Queue(WAVE, UNIT, 14, 0)
    for method, load in (bh.mol, 10 + 2.5 * (np.sin(t) - np.cos(t))), (bh.psa, WAVE(t)):
        blocking = stats.poisson.pmf(14, load) / stats.poisson.cdf(14, load)
        assert method(queue, t, start="periodic").blocking == pytest.approx(blocking)


def test_mol_takes_abandonment_in_the_queues_own_time_unit():
    queue = bh.Queue(2, bh.Exponential(mean=5), 8, patience=bh.Exponential(mean=5))
    result = bh.mol(queue, [3], start="stationary")
    assert result.all_busy == pytest.approx(stats.poisson.sf(7, 10))
    steady = bh.exact(queue, [3], start="stationary")
    assert result.service_level(1) == pytest.approx(steady.service_level(1))


@pytest.mark.parametrize("service", [UNIT, bh.Erlang(2, mean=1)])
def test_overload_has_an_honest_answer(service):
    result = bh.psa(bh.Queue(bh.Steps([0, 1], [0.5, 2]), service), [0, 1])
    assert result.mean[1] == result.queue_length[1] == math.inf
    assert result.all_busy == pytest.approx([0.5, 1])
    assert result.service_level(9)[1] == result.blocking[1] == 0
    with pytest.raises(bh.NotApplicable, match="pmf"):
        _ = result.pmf


@pytest.mark.parametrize("method", [bh.psa, bh.mol, bh.exact])
def test_a_steady_network_has_product_form(method):
    loads = np.array([1.0, 2.0, 0.5])
    routes = map(
        bh.Route, loads, [UNIT, bh.Erlang(2, mean=1), UNIT], [[0, 1], [0], [1]]
    )
    states = np.array(
        [
            k
            for k in itertools.product(range(4), repeat=3)
            if k[0] + k[1] <= 3 and k[0] + k[2] <= 2
        ]
    )
    law = stats.poisson.pmf(states, loads).prod(axis=1)
    carried = law @ states / law.sum()
    result = method(bh.LossNetwork([3, 2], list(routes)), [2], start="stationary")
    assert result.mean[0] == pytest.approx(carried)
    assert result.blocking[0] == pytest.approx(1 - carried / loads)
