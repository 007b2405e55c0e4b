"""Clock quantities, which always carry their unit."""

import datetime
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

Span = str | datetime.timedelta


def as_span(value: Span, name: str) -> "pd.Timedelta":
    """Read "3min", "20s", "0:03:00", a bare unit such as "min", or a timedelta."""
    import pandas as pd

    advice = f'{name} needs a length of time with its unit, such as "3min" or "20s"'
    if isinstance(value, str) and re.search(r"[a-zA-Z:]", value):
        text = value.strip()
        value = f"1{text}" if text.isalpha() else text
    elif not isinstance(value, datetime.timedelta):
        raise ValueError(f"{advice}, not {value!r}.")
    try:
        span = pd.Timedelta(value)
    except ValueError:
        raise ValueError(f"{advice}, not {value!r}.") from None
    if not span >= pd.Timedelta(0):
        raise ValueError(f"{name} cannot be negative, and is {value!r}.")
    return span
