"""Sentences and tables, as Markdown."""

import inspect
import math
import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from busyhour.lesson.output import emit

MOST_ROWS = 2000


def say(text: str) -> None:
    """Show Markdown, with dollar math, so that a sentence can hold a computed number.

    Parameters
    ----------
    text
        Markdown. Pass any text that came from a user's file through `literal` first.

    Examples
    --------
    >>> say(f"The load is {10 * 1.5:.1f}.")
    The load is 15.0.
    """
    emit({"text/markdown": inspect.cleandoc(text)})


def literal(text: object) -> str:
    """Quote text for `say` or a caption, so that none of it is read as markup.

    Parameters
    ----------
    text
        A file name, a column name, or anything else that we did not write.

    Returns
    -------
    str
        A Markdown code span on one line.

    Examples
    --------
    >>> literal("<b>calls</b>.csv")
    '`<b>calls</b>.csv`'
    """
    line = " ".join(str(text).split()) or " "
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    pad = " " if "`" in line else ""
    return f"{fence}{pad}{line}{pad}{fence}"


def table(
    frame: Any, digits: int | Mapping[Any, int] = 4, *, markdown: bool = False
) -> None:
    """Show a whole table, with no row left out.

    Parameters
    ----------
    frame
        A DataFrame, or anything that makes one. The index is shown if it is named.
    digits
        Decimal places of floats, or a mapping from column to places (4 for the rest).
        A missing value is shown as a dash.
    markdown
        Read headings and cells as Markdown and dollar math. Otherwise they stay text.

    Examples
    --------
    >>> table({"servers": [1, 2], "blocking": [1 / 2, 1 / 5]}, digits=2)
    | servers | blocking |
    |--:|--:|
    | 1 | 0.50 |
    | 2 | 0.20 |
    """
    import pandas as pd

    frame = pd.DataFrame(frame)
    if len(frame) > MOST_ROWS:
        raise ValueError(
            f"the table has {len(frame):,} rows, and a page shows at most "
            f"{MOST_ROWS:,}. Show a part of it, or write it to a file."
        )
    index = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is not None
    ]
    protect = str if markdown else _as_text
    header, columns, numeric = [], [], []
    for position, (name, values) in enumerate([*index, *frame.items()]):
        # An index holds labels such as 0.5, which gain nothing from trailing zeros.
        places = None if position < len(index) else 4
        if isinstance(digits, Mapping):
            places = digits.get(name, places)
        elif places is not None:
            places = digits
        cells = ["–" if v is pd.NA or v is pd.NaT else _cell(v, places) for v in values]
        parts = name if isinstance(name, tuple) else (name,)
        header.append(protect(" ".join(map(str, parts))))
        columns.append([protect(cell) for cell in cells])
        numeric.append(all(re.fullmatch(r"[-−+–∞\d.,%e ]*", cell) for cell in cells))
    emit(
        {"text/markdown": pipe_table(header, list(zip(*columns, strict=True)), numeric)}
    )


def fixed(value: float, places: int) -> str:
    """A number to so many places, the same on every processor."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    # Rounding noise must not decide a tie such as 0.125, nor the sign of a zero.
    nudge = math.copysign(1.37e-5 * 10.0**-places, value)
    return f"{value + nudge:z.{places}f}"


def pipe_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], right: Sequence[bool] = ()
) -> str:
    """A Markdown table of cells that are Markdown already."""
    rule = "".join(
        "--:|" if flush else ":--|" for flush in right or [False] * len(header)
    )
    head, *body = (f"| {' | '.join(map(_in_row, row))} |" for row in [header, *rows])
    return "\n".join([head, f"|{rule}", *body])


def _cell(value: object, places: int | None) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):z.6g}" if places is None else fixed(float(value), places)
    return str(value)


def _as_text(cell: str) -> str:
    # Backslashes do not stop MathJax or automatic links; a code span does.
    if re.search(r"[$\\@]|://|www\.", cell):
        return literal(cell)
    return re.sub(r"[`*_\[\]<>&~{}]", r"\\\g<0>", cell)


def _in_row(cell: str) -> str:
    """Keep a cell on one line, and its bars from ending it."""

    def guard(match: re.Match[str]) -> str:
        if match[0].startswith("$"):
            return match[0].replace(r"\|", r"\Vert{}").replace("|", r"\vert{}")
        return match[0].replace("|", r"\|")

    return re.sub(r"(`+).*?\1|\\\$|\$[^$]+\$|\|", guard, " ".join(cell.split()))
