"""Checks of plain arguments, with errors that name the value and the cause."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from busyhour.arrays import Floats

MAX_CELLS = 100_000_000


def is_number(value: object) -> bool:
    """Whether `value` is one real number, from Python or NumPy. True is not."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return isinstance(value, Real) and not isinstance(value, bool)


def finite(value: Any, name: str) -> float:
    """Return `value` as a float, if it is one finite number."""
    if not is_number(value) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {_shown(value)}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """Return `value` as a float, if it is finite and above zero."""
    if finite(value, name) <= 0:
        raise ValueError(f"{name} must be positive, not {value:g}.")
    return float(value)


def non_negative(value: Any, name: str) -> float:
    """Return `value` as a float, if it is finite and not below zero."""
    if finite(value, name) < 0:
        raise ValueError(f"{name} cannot be negative, and is {value:g}.")
    return float(value)


def whole(value: Any, name: str, *, least: int = 0) -> int:
    """Return `value` as an int, if it is a whole number from `least` up."""
    if not is_number(value) or not float(value).is_integer() or value < least:
        raise ValueError(
            f"{name} must be a whole number, {least} or more, not {_shown(value)}."
        )
    return int(value)


def whole_or_unlimited(value: Any, name: str) -> float:
    """Return `value` as an int, or as `math.inf`."""
    return math.inf if is_number(value) and value == math.inf else whole(value, name)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """Return `value`, if it is one of the `options`."""
    if not isinstance(value, str) or value not in options:
        *others, last = (f'"{option}"' for option in options)
        raise ValueError(
            f"{name} must be {', '.join(others)} or {last}, not {value!r:.80}."
        )
    return value


def vector(values: ArrayLike, name: str, *, allow_inf: bool = False) -> Floats:
    """Return a read-only copy of a flat, non-empty sequence of numbers."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "iufO":
            raise TypeError
        array = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, not {values!r:.80}.") from None
    if array.ndim != 1 or array.size == 0:
        raise ValueError(
            f"{name} must be a flat sequence of at least one number, "
            f"and has shape {array.shape}."
        )
    bad = ~np.isfinite(array) & ~(allow_inf & (array == math.inf))
    if bad.any():
        index = int(bad.argmax())
        raise ValueError(f"{name} must be finite, and entry {index} is {array[index]}.")
    array.flags.writeable = False
    return array


def ascending(values: ArrayLike, name: str, *, strictly: bool = False) -> Floats:
    """Return `vector(values)`, if it never falls or, `strictly`, always rises."""
    array = vector(values, name)
    bad = array[1:] <= array[:-1] if strictly else array[1:] < array[:-1]
    if bad.any():
        index = int(bad.argmax())
        order = "strictly increasing" if strictly else "sorted in increasing order"
        raise ValueError(
            f"{name} must be {order}, and {array[index + 1]:g} "
            f"follows {array[index]:g}."
        )
    return array


def probabilities(values: ArrayLike, name: str) -> Floats:
    """Return a probability vector, forgiving only rounding in its sum."""
    array = vector(values, name)
    if array.min() < 0:
        raise ValueError(f"{name} has the negative probability {array.min():g}.")
    if abs(array.sum() - 1) > 1e-8:
        raise ValueError(f"{name} must sum to 1, not to {array.sum():.10g}.")
    return vector(array / array.sum(), name)


def as_times(times: ArrayLike) -> Floats:
    """Return the times at which a method reports: sorted, from 0 on."""
    size = np.size(times) if isinstance(times, np.ndarray) else 0
    if size > MAX_CELLS:
        raise ValueError(f"times has {size:,} entries; the limit is {MAX_CELLS:,}.")
    array = ascending(times, "times")
    if array[0] < 0:
        raise ValueError(f"times cannot include {array[0]:g}: the clock starts at 0.")
    return array


def _shown(value: object) -> str:
    return f"{value:g}" if is_number(value) else f"{value!r:.80}"
