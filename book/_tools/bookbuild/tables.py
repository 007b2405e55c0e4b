"""Tables that stay whole: marked for the site's style, and fitted to the printed page."""

import re

from docutils import nodes

# Characters of small type in a printed line, and those that a column's margins take.
_LINE = 104
_GUTTER = 3
_ROWS_ON_A_PAGE = 25


def mark_verdicts(table: nodes.table) -> None:
    """Give a table of verdicts, and each of its rows, a class."""
    header, *rows = table.findall(nodes.row)
    names = [entry.astext() for entry in header]
    if names[:4] == ["Result", "Paper", "Here", "Verdict"]:
        table["classes"].append("verdicts")
        for row in rows:
            row["classes"].append(nodes.make_id(row[3].astext()))


def fit_to_page(table: nodes.table) -> None:
    """Let a wide table wrap, and a long one break. LaTeX does neither by itself."""
    rows = [[_visible(entry) for entry in row] for row in table.findall(nodes.row)]
    columns = list(zip(*rows, strict=False))
    whole = [max(map(len, column)) + _GUTTER for column in columns]
    if sum(whole) > _LINE:
        least = [
            max(map(len, " ".join(c).split() or [""])) + _GUTTER + 1 for c in columns
        ]
        # What is left goes to the columns with the most text to wrap.
        wants = [
            max(sum(map(len, column)) / len(column) - low, 0) + 0.1 * max(high - low, 1)
            for column, low, high in zip(columns, least, whole, strict=True)
        ]
        spare = max(_LINE - sum(least), 0) / sum(wants)
        for spec, low, want in zip(
            table.findall(nodes.colspec), least, wants, strict=True
        ):
            spec["colwidth"] = round(10 * (low + spare * want))
        table["classes"] = [c for c in table["classes"] if c != "colwidths-auto"]
        table["classes"].append("colwidths-given")
    if (
        len(rows) > _ROWS_ON_A_PAGE
        or sum(len("".join(row)) for row in rows) > 5 * _LINE
    ):
        table["classes"].append("longtable")


def _visible(entry: nodes.Element) -> str:
    """About as many characters as are printed; a formula counts as one word."""
    return "".join(
        re.sub(
            r"\\[a-zA-Z]+", "x", re.sub(r"[{}^_]| (?=[^a-z])|\\[,;!]", "", text)
        ).replace(" ", "")
        if isinstance(text.parent, nodes.math)
        else text
        for text in entry.findall(nodes.Text)
    )
