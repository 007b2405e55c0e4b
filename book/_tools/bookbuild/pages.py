"""An executed notebook as a page of the book, in MyST.

Chapters use tags and plain outputs so that they read well as notebooks. Here those
become folds, numbered figures and sliders.
"""

import base64
import hashlib
import json
import re
from typing import Any

from bookbuild import ROOT
from bookbuild.running import EXECUTED
from busyhour.rerun.cells import Block, sections
from busyhour.rerun.page import slider_data


def myst(notebook: Any) -> str:
    """The text of the page."""
    parts = []
    for fold, blocks in sections(notebook.cells):
        text = "\n\n".join(map(_block, blocks))
        if fold:
            options = {"class-container": f"fold {fold.lower()}"}
            text = _fenced(f"{{dropdown}} {fold}", text, options)
        parts.append(text)
    return "\n\n".join(parts) + "\n"


def _block(block: Block) -> str:
    match block.kind:
        case "markdown":
            return block.text
        case "code":
            return _fenced("ipython3", block.text)
        case "folded code":
            options = {"class-container": "fold code screen-only"}
            return _fenced(
                "{dropdown} Show the code", _fenced("ipython3", block.text), options
            )
        case "figure":
            return _figure(block)
        case "html":
            on_screen = _fenced("{raw} html", f'<div class="wide">{block.text}</div>')
            in_print = _fenced(
                "{code-block} text", block.plain, {"class": "print-only"}
            )
            return f"{on_screen}\n\n{in_print}"
        case _:
            return _fenced(
                "{code-block} text", block.text.rstrip(), {"class": "printed"}
            )


def _figure(block: Block) -> str:
    png = base64.b64decode(block.png)
    file = EXECUTED / "figures" / f"{hashlib.sha256(png).hexdigest()[:16]}.png"
    file.parent.mkdir(exist_ok=True)
    file.write_bytes(png)
    options = {"alt": block.details["alt"], "width": f"{block.details['width']}px"}
    text = _fenced(
        f"{{figure}} /{file.relative_to(ROOT).as_posix()}", block.text, options
    )
    if block.slider:
        text += "\n\n" + _fenced("{raw} html", slider_data(block.slider))
    return text


def _fenced(head: str, body: str, options: dict[str, str] | None = None) -> str:
    """A fenced block, whose fence is longer than any inside it."""
    lines = [
        f":{k}: {json.dumps(v, ensure_ascii=False)}" for k, v in (options or {}).items()
    ]
    inside = "\n".join([*lines, "", body] if lines else [body])
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", inside))])
    return f"{fence}{head}\n{inside}\n{fence}"
