"""What a notebook's tags and outputs mean, for every page that is made from it."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from busyhour.lesson.output import SLIDER


@dataclass
class Block:
    """One piece of a page.

    Its kind is ``markdown``, ``code``, ``folded code``, ``text``, ``html`` (with a
    `plain` stand-in) or ``figure`` (a caption, with `png` and its `details`).
    """

    kind: str
    text: str
    plain: str = ""
    png: str = ""
    details: Any = None
    slider: Any = None


def tags(cell: Any) -> list[str]:
    """The tags of a cell."""
    return cell.metadata.get("tags", [])


def fold_of(cell: Any) -> str:
    """The title of the fold that a cell belongs in, if any."""
    return next((tag.title() for tag in tags(cell) if tag in ("hint", "solution")), "")


def sections(cells: Iterable[Any]) -> Iterator[tuple[str, list[Block]]]:
    """The blocks of each run of cells that share a fold, after that fold's title."""
    for fold, run in itertools.groupby(cells, fold_of):
        found = [block for cell in run for block in blocks(cell)]
        if fold and found:
            found[0].text = found[0].text.removeprefix(f"**{fold}.**").lstrip()
        yield fold, found


def blocks(cell: Any) -> list[Block]:
    """What a reader sees of a cell."""
    if cell.cell_type == "markdown":
        return [Block("markdown", cell.source)]
    if cell.cell_type != "code":
        return []
    found = []
    if "remove-input" not in tags(cell) and cell.source.strip():
        kind = "folded code" if "hide-input" in tags(cell) else "code"
        found.append(Block(kind, cell.source))
    for output in cell.outputs:
        data, metadata = output.get("data", {}), output.get("metadata", {})
        last = found[-1].kind if found else None
        if "image/png" in data:
            details = {"alt": "A figure", "width": 700} | metadata.get("image/png", {})
            png = "".join(data["image/png"].split())
            found.append(Block("figure", "", "", png, details, data.get(SLIDER)))
        elif metadata.get("caption") and last == "figure":
            found[-1].text = data["text/markdown"]
        elif "text/markdown" in data:
            found.append(Block("markdown", data["text/markdown"]))
        elif "text/html" in data:
            found.append(Block("html", data["text/html"], data.get("text/plain", "")))
        elif "text" in output and last == "text":
            found[-1].text += output.text
        elif text := output.get("text", data.get("text/plain")):
            found.append(Block("text", text if "text" in output else f"{text}\n"))
    return found


def title(notebook: Any) -> str:
    """The notebook's first heading."""
    prose = "\n".join(c.source for c in notebook.cells if c.cell_type == "markdown")
    heading = re.search(r"^# (.+)", prose, re.MULTILINE)
    return heading[1] if heading else "Report"
