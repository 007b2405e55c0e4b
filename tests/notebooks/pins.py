"""Pin the verdicts stored in chapters: `python tests/notebooks/pins.py NAME ...`."""

import sys
from pathlib import Path

from busyhour.published.gathering import stored_records

PINS = Path(__file__).parent / "verdicts"
NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def stored_verdicts(name):
    """One line for each record in a chapter's stored outputs."""
    return [
        " | ".join(filter(None, (r["verdict"], r["source"], r["place"], r["result"])))
        for r in stored_records(NOTEBOOKS / f"{name}.ipynb")
    ]


if __name__ == "__main__":
    for chapter in sys.argv[1:]:
        stem = Path(chapter).stem
        text = "".join(f"{line}\n" for line in stored_verdicts(stem))
        PINS.mkdir(exist_ok=True)
        (PINS / f"{stem}.txt").write_text(text, encoding="utf-8")
        print(text, end="")
