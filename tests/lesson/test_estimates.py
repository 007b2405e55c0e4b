"""Simulated estimates accept a right formula and reject a wrong one."""

import numpy as np
import pytest

from busyhour.lesson.estimates import Estimates

SAMPLES = np.random.default_rng(0).normal(size=(2, 100_000))


@pytest.mark.parametrize(
    ("order", "cumulant", "variance"), [(1, 0, 1), (2, 1, 2), (3, 0, 6), (4, 0, 24)]
)
def test_normal_cumulants_have_their_known_standard_errors(order, cumulant, variance):
    estimates, error = Estimates(), np.sqrt(variance / 100_000)
    estimates.cumulant("right", cumulant, SAMPLES[0], order=order)
    assert estimates.agree
    assert estimates.rows["right"][2] == pytest.approx(error, rel=0.1)
    estimates.cumulant("wrong", cumulant + 10 * error, SAMPLES[0], order=order)
    assert not estimates.agree


@pytest.mark.parametrize(("formula", "agrees"), [(1, True), (0.95, False)])
def test_covariance(formula, agrees):
    estimates = Estimates()
    estimates.covariance("shared part", formula, SAMPLES[0], SAMPLES.sum(axis=0))
    assert estimates.agree == agrees


def test_too_little_evidence_confirms_nothing():
    estimates = Estimates()
    estimates.cumulant("rare", 1e-4, np.zeros(100))
    assert not estimates.agree
    assert "too rare" in estimates.summary
    with pytest.raises(ValueError, match="at least 100"):
        estimates.cumulant("few", 0, [1, 2])
