"""Sampled arrival times, and the stationary excess of a law."""

import numpy as np
import pytest
from scipy import stats

import busyhour as bh

METHODS = pytest.mark.parametrize("method", ["inversion", "thinning"])


@METHODS
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (bh.Sinusoid(5, 5, angular_frequency=1), lambda t: 5 * (t + 1 - np.cos(t))),
        (bh.Linear([0, 10], [0, 10]), lambda t: t**2 / 2),
        (lambda t: 3 * np.sqrt(t), lambda t: 2 * t**1.5),
        (
            bh.Curve(lambda t: 3 * (t % 4) ** 2, period=4),
            lambda t: 64 * (t // 4) + (t % 4) ** 3,
        ),
        # A quiet start must not make the sampler skip the peak.
        (
            bh.Steps([0, 5], [0.05, 10]),
            lambda t: np.interp(t, [0, 5, 10], [0, 0.25, 50.25]),
        ),
    ],
)
def test_times_and_counts_have_the_poisson_law(rate, integral, method):
    runs = bh.sample_arrivals(rate, 10, replications=1000, method=method, seed=3)
    counts, mean = np.array([len(run) for run in runs]), integral(10.0)
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / 1000))
    assert counts.var() == pytest.approx(mean, rel=4 * np.sqrt(2 / 1000))
    assert stats.kstest(integral(np.concatenate(runs)) / mean, "uniform").pvalue > 1e-3
    assert all(np.all(np.diff(run) > 0) for run in runs)


@METHODS
def test_a_burst_holds_every_arrival_and_a_seed_repeats(method):
    burst = bh.Steps([0, 7, 7 + 1e-6], [0, 1e9, 0])
    (run,), (again,) = (
        bh.sample_arrivals(burst, 100, method=method, seed=1) for _ in "ab"
    )
    assert 870 < len(run) < 1130
    assert np.all((run >= 7) & (run <= 7 + 1e-6))
    assert np.array_equal(run, again)
    assert [
        len(run) for run in bh.sample_arrivals(0, 5, replications=2, method=method)
    ] == [0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bh.sample_arrivals(1e12, 1), "limits"),
        (lambda: bh.sample_arrivals(1, -1), "horizon"),
        (lambda: bh.sample_arrivals(1, 1, method="other"), "thinning"),
        (lambda: bh.sample_arrivals(np.cos, 5), "negative"),
        (lambda: bh.stationary_excess(stats.lomax(0.9)), "finite mean"),
        (lambda: bh.stationary_excess(stats.lomax(1.001)), "far enough"),
        (lambda: bh.stationary_excess(bh.Exponential(rate=lambda t: 1 + t)), "varies"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (bh.Deterministic(3), stats.uniform(0, 3)),
        (bh.Empirical([0, 9], [8, 1]), stats.uniform(0, 9)),
        (bh.Exponential(mean=2), stats.expon(scale=2)),
        (stats.uniform(0, 2), stats.triang(0, scale=2)),
        (stats.lomax(3.5), stats.lomax(2.5)),
        (stats.lomax(1.3), stats.lomax(0.3)),
        (stats.weibull_min(0.5), stats.gengamma(2, 0.5)),
    ],
)
def test_the_excess_of_known_laws(law, expected):
    excess, ages = (
        bh.stationary_excess(law),
        np.array([-1, 0, 0.1, 1, 2.5, 50, 1e9, np.inf]),
    )
    assert excess.sf(ages) == pytest.approx(expected.sf(ages), abs=1e-10)
    assert excess.mean == pytest.approx(expected.mean())
    assert stats.kstest(excess.sample(4000, seed=2), expected.cdf).pvalue > 1e-3


def test_the_excess_of_an_erlang_law_starts_in_any_stage():
    excess = bh.stationary_excess(bh.Erlang(2, mean=2))
    assert isinstance(excess, bh.PhaseType)
    assert excess.sf(3.0) == pytest.approx(np.exp(-3) * (1 + 3 / 2))


def test_an_excess_is_a_service_law_like_any_other():
    queue = bh.Queue(1, bh.stationary_excess(bh.Deterministic(2)))
    assert bh.offered_load(queue, [1, 5]) == pytest.approx([0.75, 1])
