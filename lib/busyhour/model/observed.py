"""Arrivals as a log recorded them."""

from typing import TYPE_CHECKING

import numpy as np

from busyhour.model import checks
from busyhour.model.checks import Floats, Integers
from busyhour.model.immutable import Immutable
from busyhour.model.units import Span, as_span

if TYPE_CHECKING:
    import pandas as pd


class Observed(Immutable):
    """A real log of arrivals, for `simulate` to replay as it was.

    Each interval's count is spread at random over it. Time 0 is the midnight that
    begins the log's first day, so the clock agrees with `fit_rate`.

    Parameters
    ----------
    frame
        The columns `time`, `count` and `width`, as `read_arrivals` returns them.
        Without the last two, each row is one arrival.
    unit
        The unit of the model's clock.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame({"time": pd.to_datetime(["2024-03-04 09:00"]), "count": 7})
    >>> bh.Observed(log, unit="h")
    Observed(7 arrivals from t = 9 to 9)
    """

    starts: Floats
    widths: Floats
    counts: Integers

    def __init__(self, frame: "pd.DataFrame", unit: Span = "min") -> None:
        import pandas as pd

        if not isinstance(frame, pd.DataFrame) or "time" not in frame:
            raise ValueError(
                "Observed needs a DataFrame with a column named time, "
                "as read_arrivals returns."
            )
        if frame["time"].dtype.kind != "M" or frame["time"].isna().any():
            raise ValueError("every entry in the column time must be a date and time.")
        tick = as_span(unit, "unit")
        rows = frame.sort_values("time", kind="stable")
        clock = rows["time"].dt.tz_localize(None)
        starts = checks.vector((clock - clock.dt.normalize().min()) / tick, "time")
        widths = rows["width"] / tick if "width" in rows else np.zeros(len(rows))
        counts = checks.vector(rows.get("count", np.ones(len(rows))), "count")
        checks.non_negative(checks.vector(widths, "width").min(), "a width")
        for count in np.unique(counts):
            checks.whole(count, "a count")
        self._set(
            starts=starts,
            widths=checks.vector(widths, "width"),
            counts=counts.astype(np.int64),
        )

    def __repr__(self) -> str:
        return (
            f"Observed({self.counts.sum():,} arrivals from t = {self.starts.min():g} "
            f"to {(self.starts + self.widths).max():g})"
        )
