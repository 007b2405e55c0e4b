"""Peakedness, against closed forms."""

import numpy as np
import pytest
import scipy

import busyhour as bh

# Each law has mean 2, and comes with the Fourier transform of its survival function.
LAWS = [
    (bh.Exponential(mean=2), lambda w: 1 / (0.5 + 1j * w)),
    (bh.Erlang(2, mean=2), lambda w: (1 - (1 + 1j * w) ** -2) / (1j * w)),
    (bh.Deterministic(2), lambda w: (1 - np.exp(-2j * w)) / (1j * w)),
    (bh.Empirical([0, 8], [3, 1]), lambda w: (1 - np.exp(-8j * w)) / (4j * w)),
]


@pytest.mark.parametrize("frequency", [0.01, 1, np.pi, 40])
@pytest.mark.parametrize(("law", "transform"), LAWS)
def test_a_sinusoid_adds_half_the_squared_swing_of_the_load(law, transform, frequency):
    queue = bh.Queue(bh.Sinusoid(10, 5, angular_frequency=frequency), law)
    swing = 5 * abs(transform(frequency))
    assert bh.peakedness(queue) == pytest.approx(1 + swing**2 / 2 / 20, rel=1e-8)


def test_a_burst_makes_a_triangle_of_load():
    queue = bh.Queue(bh.Steps([0, 1], [80, 0], period=10), bh.Deterministic(1))
    mean, square = 80 / 10, 2 * 80**2 / 3 / 10
    assert bh.peakedness(queue) == pytest.approx(1 + square / mean - mean)


def test_steady_poisson_traffic_has_peakedness_one():
    assert bh.peakedness(bh.Queue(7, bh.Erlang(3, mean=2))) == 1


@pytest.mark.parametrize(
    ("law", "share"),
    [
        (bh.Deterministic(3), 1),
        (bh.Erlang(2, mean=3), 5 / 8),
        (bh.Exponential(mean=3), 1 / 2),
        (scipy.stats.uniform(0, 4), 2 / 3),
        (scipy.stats.lomax(1.5), 1 / 4),
    ],
)
@pytest.mark.parametrize("scv", [0, 5])
def test_the_heavy_traffic_formula(law, share, scv):
    ours = bh.peakedness(bh.Queue(1, law), arrival_scv=scv)
    assert ours == pytest.approx(1 + (scv - 1) * share, abs=1e-8)


def test_bad_input_is_named():
    ramp = bh.Queue(bh.Linear([0, 1], [1, 2]), bh.Exponential(mean=1))
    with pytest.raises(ValueError, match="has no period"):
        bh.peakedness(ramp)
    with pytest.raises(ValueError, match="arrival_scv cannot be negative"):
        bh.peakedness(ramp, arrival_scv=-1)
    with pytest.raises(ValueError, match="needs a Queue"):
        bh.peakedness(ramp.service)
