"""Clock quantities, which always carry their unit."""

import datetime
import re

import numpy as np

Span = str | datetime.timedelta

# The seconds in each unit, by its spellings. "m" could be minutes or months.
SECONDS = {
    spelling: seconds
    for seconds, spellings in [
        (0.001, "ms msec millisecond milliseconds"),
        (1, "s sec secs second seconds"),
        (60, "min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86_400, "d day days"),
        (604_800, "w week weeks"),
    ]
    for spelling in spellings.split()
}
_TERM = r"(\d+(?:\.\d*)?|\.\d+) ?([a-z]+) ?"
_CLOCK = r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)"
_LONGEST = datetime.timedelta(days=36_525)


def in_units(span: Span, unit: Span = "min", *, name: str = "span") -> float:
    """A length of time as a plain number of `unit`: span ÷ unit.

    A model has one clock and takes plain numbers. Convert every clock quantity to the
    unit given to `fit_rate`, and seconds cannot be mixed with minutes.

    Parameters
    ----------
    span
        Such as "20s", "3min", "1h 30min", "0:03:00", or a timedelta. A bare number
        is refused, and so are "3m" and "3:00", which can be read in two ways.
    unit
        The unit of the model's clock: "s", "min", "h", "day", or any span.
    name
        What an error message calls `span`.

    Examples
    --------
    >>> bh.in_units("180s", "min")
    3.0
    >>> 100 / bh.in_units("30min", "h")  # 100 calls a half hour, per hour
    200.0
    """
    return as_span(span, name) / as_span(unit, "unit", positive=True)


def as_span(value: Span, name: str, *, positive: bool = False) -> datetime.timedelta:
    """Read "3min", "20s", "0:03:00", a bare unit such as "min", or a timedelta."""
    if isinstance(value, np.timedelta64) and value.dtype != np.dtype("m8"):
        value = value.astype("m8[us]").item()
    if isinstance(value, datetime.timedelta):
        seconds = value.total_seconds()
    else:
        seconds = _seconds(value, name)
    if seconds > _LONGEST.total_seconds():
        raise ValueError(f"{name} is {value!r}, and the limit is 100 years.")
    if seconds < 0:
        raise ValueError(f"{name} cannot be negative, and is {value!r}.")
    span = datetime.timedelta(seconds=seconds)
    if positive and not span:
        raise ValueError(f"{name} must be longer than zero, and is {value!r}.")
    return span


def _seconds(value: object, name: str) -> float:
    text = " ".join(value.lower().split()) if isinstance(value, str) else ""
    sign, text = -1 if text.startswith("-") else 1, text.removeprefix("-")
    if text in SECONDS:
        return sign * SECONDS[text]
    if clock := re.fullmatch(_CLOCK, text):
        return sign * (3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]))
    if pair := re.fullmatch(r"(\d+):(\d\d)", text):
        raise ValueError(
            f"{name} is {value!r}, which could be hours or minutes. Write "
            f'"{pair[1]}h {pair[2]}min" or "{pair[1]}min {pair[2]}s".'
        )
    if lone := re.fullmatch(r"([\d.]*) ?m", text):
        raise ValueError(
            f"{name} is {value!r}, and m could be minutes or months. "
            f'For minutes write "{lone[1]}min".'
        )
    terms = re.findall(_TERM, text) if re.fullmatch(f"(?:{_TERM})+", text) else []
    units = SECONDS | {"m": 60}  # Beside hours or seconds, m is no longer in doubt.
    if not terms or any(unit not in units for _, unit in terms):
        raise ValueError(
            f'{name} needs a length of time with its unit, such as "3min", "20s" or '
            f'"1.5h", not {value!r:.80}.'
        )
    return sign * sum(float(number) * units[unit] for number, unit in terms)
