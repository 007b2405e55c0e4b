"""A deck for each chapter, from its cells tagged `slide`: one file that opens offline."""

import re
from html import escape
from pathlib import Path
from typing import Any

import nbformat

from bookbuild import BUILD, chapters
from bookbuild.running import executed_path, run_book
from busyhour.rerun import page
from busyhour.rerun.cells import Block, blocks, tags, title

SLIDES = BUILD / "slides"
BOOK = "Beyond the Busy Hour"


def write_slides() -> None:
    """Write every deck, and a page that lists them."""
    run_book()
    SLIDES.mkdir(parents=True, exist_ok=True)
    links = []
    for source in chapters():
        notebook = nbformat.read(executed_path(source), 4)
        number = int(source.name[:2])
        (SLIDES / f"{source.stem}.html").write_text(deck(notebook, number), "utf-8")
        name = escape(title(notebook))
        links.append(
            f'<li value="{number}"><a href="{source.stem}.html">{name}</a></li>'
        )
    body = f"<main><h1>{BOOK}: slides</h1><ol>{''.join(links)}</ol></main>"
    (SLIDES / "index.html").write_text(page.document(BOOK, body), "utf-8")
    print(f"The slides are in {SLIDES / 'index.html'}")


def deck(notebook: Any, number: int) -> str:
    """The deck of one chapter. A slide is headed by the section that its cell is in."""
    name = heading = title(notebook)
    opening = f"<p>{BOOK}, chapter {number}</p><h1>{escape(name)}</h1>"
    slides = [f'<section class="title"><div class="body">{opening}</div></section>']
    for cell in notebook.cells:
        found = blocks(cell)
        if cell.cell_type == "markdown":
            lead = re.match(r"\s*#+ (.+)", cell.source)
            if lead:
                heading = lead[1]
                found = [Block("markdown", cell.source[lead.end() :])]
        if "slide" in tags(cell):
            slides += [_slide(heading, part) for part in _parts(found)]
        if cell.cell_type == "markdown":
            heading = [heading, *re.findall(r"^#+ (.+)", cell.source, re.MULTILINE)][-1]
    here = Path(__file__).parent
    return page.document(
        name,
        "\n".join(slides),
        style=(here / "slides.css").read_text("utf-8"),
        script=(here / "slides.js").read_text("utf-8"),
    )


def _parts(found: list[Block]) -> list[list[Block]]:
    """A cell's outputs, or failing those its code, with each figure on its own slide."""
    parts: list[list[Block]] = []
    for block in [b for b in found if not b.kind.endswith("code")] or found:
        if not parts or "figure" in (block.kind, parts[-1][-1].kind):
            parts.append([])
        parts[-1].append(block)
    return parts


def _slide(heading: str, found: list[Block]) -> str:
    head = page.render([Block("markdown", f"## {heading}")])
    return f'<section>{head}<div class="body">{page.render(found)}</div></section>'
