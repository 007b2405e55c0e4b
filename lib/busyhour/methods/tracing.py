"""A measure of a queue as a piecewise polynomial in time, so that it can be integrated."""

from collections.abc import Callable

import numpy as np

from busyhour.arrays import Floats
from busyhour.methods.convolution import in_pieces
from busyhour.model.piecewise import Piecewise, fit
from busyhour.model.systems import Queue


def trace(
    measure: Callable[[Floats], Floats], queue: Queue, horizon: float, precision: float
) -> Piecewise:
    """Follow `measure`, which takes sorted times, to within `precision` of its size.

    Pieces break wherever those of the queue's rates do, so no burst is stepped over.
    """

    def read(times: Floats) -> Floats:
        distinct, order = np.unique(times, return_inverse=True)
        return measure(distinct)[order] if len(times) else times

    rates = (queue.rate, *queue.service.functions)
    breaks = np.concatenate([in_pieces(rate, horizon).breaks for rate in rates])
    breaks = np.union1d(breaks[breaks < horizon], np.linspace(0, horizon, 9))
    size = read(np.append(breaks, (breaks[:-1] + breaks[1:]) / 2)).max()
    return fit(read, breaks, np.empty(0), precision * max(size, 1e-6))


def quadrature(function: Piecewise) -> tuple[Floats, Floats]:
    """Values and weights that integrate `function`, and its square, exactly."""
    terms = function.coefficients.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(terms)
    values = np.polynomial.polynomial.polyval((nodes + 1) / 2, function.coefficients.T)
    shares = np.outer(np.diff(function.breaks), weights / 2)
    return np.asarray(values, dtype=float).ravel(), shares.ravel()
