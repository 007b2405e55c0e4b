"""Clock quantities carry their units."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

import busyhour as bh


@pytest.mark.parametrize(
    "span",
    [
        *["3min", "3 min", " 3 Minutes ", "180s", "180 SEC", "0.05h", "0:03:00"],
        *["2min 60s", "2m60s", "180000ms"],
        *[
            datetime.timedelta(minutes=3),
            pd.Timedelta("3min"),
            np.timedelta64(180, "s"),
        ],
    ],
)
def test_spellings_of_three_minutes(span):
    assert bh.in_units(span, "s") == 180
    assert bh.in_units(span) == 3
    assert bh.in_units(span, "30min") == 0.1


@pytest.mark.parametrize(
    ("span", "message"),
    [
        (180, "with its unit"),
        ("180", "with its unit"),
        ("1h30", "with its unit"),
        ("1,5h", "with its unit"),
        ("3 months", "with its unit"),
        (None, "with its unit"),
        (pd.NaT, "with its unit"),
        (np.timedelta64(3), "with its unit"),
        ("3m", 'minutes or months.*"3min"'),
        ("3M", "minutes or months"),
        ("3:00", '"3h 00min" or "3min 00s"'),
        ("-3min", "negative"),
        ("9" * 400 + "s", "limit"),
    ],
)
def test_doubtful_spans_are_refused(span, message):
    with pytest.raises(ValueError, match=f"^patience .*{message}"):
        bh.in_units(span, name="patience")


def test_a_unit_cannot_be_zero():
    with pytest.raises(ValueError, match="unit must be longer than zero"):
        bh.in_units("3min", "0s")


@pytest.mark.parametrize("unit", ["s", "min", "h"])
def test_seconds_do_not_mix_with_minutes(unit):
    """100 calls in 30 minutes that last 180 seconds are 10 erlangs on any clock."""
    text = "time,calls\n2024-03-04 00:00,100\n2024-03-04 00:30,100"
    log = bh.read_arrivals(io.StringIO(text))
    service = bh.Exponential(mean=bh.in_units("180s", unit))
    queue = bh.Queue(bh.fit_rate(log, step="30min", unit=unit), service, servers=14)
    steady = bh.psa(queue, [0])
    assert steady.all_busy[0] == pytest.approx(0.1741319, abs=1e-7)
    within = bh.in_units("20s", unit)
    assert steady.service_level(within)[0] == pytest.approx(0.8883500, abs=1e-7)
    with pytest.raises(ValueError, match="step needs a length of time with its unit"):
        bh.fit_rate(log, step=30)
