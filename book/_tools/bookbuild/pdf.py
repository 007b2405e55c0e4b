"""The whole book as a PDF."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from bookbuild import BUILD, ROOT

PDF = BUILD / "beyond-the-busy-hour.pdf"

# A program or file that the build needs, and the Debian package that brings it.
_PROGRAMS = {"xelatex": "texlive-xetex", "latexmk": "latexmk"}
_FILES = {
    "fncychap.sty": "texlive-latex-extra",
    "pzdr.tfm": "texlive-fonts-recommended",
    "FreeSerif.otf": "fonts-freefont-otf",
    "tgtermes.sty": "tex-gyre",
}
_TOLERATED_POINTS = 12


def missing_packages() -> list[str]:
    """The TeX packages that are needed and not installed."""
    missing = [package for name, package in _PROGRAMS.items() if not shutil.which(name)]
    return missing + [
        package for name, package in _FILES.items() if not _tex_finds(name)
    ]


def write_pdf() -> None:
    """Build the PDF, and list whatever TeX could not set whole."""
    if missing := missing_packages():
        raise ValueError(
            "the PDF needs TeX packages that are not installed. On Debian or Ubuntu:\n"
            f"  apt-get install --no-install-recommends {' '.join(missing)}\n"
            "Elsewhere, install TeX Live or MacTeX in full."
        )
    folder = BUILD / "latex"
    jupyter_book = shutil.which("jupyter-book", path=Path(sys.executable).parent)
    build = [jupyter_book or "jupyter-book", "build", str(ROOT), "--builder", "latex"]
    if subprocess.run([*build, "-W", "--keep-going", "-q"]).returncode:
        raise ValueError(
            "the book's LaTeX could not be written. See the messages above."
        )
    typeset = subprocess.run(
        [
            "latexmk",
            "-g",
            "-pdf",
            "-interaction=nonstopmode",
            "-halt-on-error",
            "book.tex",
        ],
        cwd=folder,
        capture_output=True,
        env=os.environ | {"max_print_line": "1000"},
    )
    log = (folder / "book.log").read_text(encoding="utf-8", errors="replace")
    if typeset.returncode:
        error = "\n".join(re.findall(r"^!.*(?:\n.*){0,6}", log, re.MULTILINE)[:1])
        raise ValueError(f"TeX stopped. See {folder / 'book.log'}.\n{error}")
    shutil.copyfile(folder / "book.pdf", PDF)
    for fault in faults(log):
        print(f"warning: {fault}", file=sys.stderr)
    print(f"The PDF is {PDF}")


def faults(log: str) -> list[str]:
    """The lines of TeX's log that tell of a lost character, or of text in the margin."""
    lost = re.findall(r"^Missing character: .*", log, re.MULTILINE)
    spilt = re.findall(r"^(Overfull \\[hv]box \(([\d.]+)pt.*)", log, re.MULTILINE)
    wide = [line for line, points in spilt if float(points) > _TOLERATED_POINTS]
    return list(dict.fromkeys(lost + wide))


def _tex_finds(name: str) -> bool:
    if not shutil.which("kpsewhich"):
        return False
    return subprocess.run(["kpsewhich", name], capture_output=True).returncode == 0
