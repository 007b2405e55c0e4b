"""The command line."""

import argparse
import importlib.util
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from busyhour import __version__
from busyhour.rerun import page, parameters
from busyhour.rerun.execution import NotebookFailed, execute

_EXTRA = ("papermill", "ipykernel", "mdit_py_plugins", "sphinx-mathjax-offline")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 2 for a refusal, and 1 if the notebook stops."""
    options = _parser().parse_args(arguments)
    try:
        _rerun(options)
    except (ValueError, OSError, NotebookFailed) as error:
        print(f"busyhour rerun: {error}", file=sys.stderr)
        return 1 if isinstance(error, NotebookFailed) else 2
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="busyhour", description="Queues with time-varying rates."
    )
    parser.add_argument("--version", action="version", version=__version__)
    rerun = parser.add_subparsers(dest="command", required=True).add_parser(
        "rerun",
        help="run a chapter with other parameters",
        description="Run a chapter with other parameters. Given the notebook alone, "
        "list its parameters.",
        epilog="example: busyhour rerun notebooks/06-mol-vs-psa.ipynb "
        "-p servers 25 -o mine.html",
    )
    # Older versions of argparse take a value such as -1e-3 or -1,2 for an option.
    rerun._negative_number_matcher = re.compile(r"-\.?\d")
    rerun.add_argument("notebook", type=Path, metavar="NOTEBOOK")
    rerun.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="a value of the type of the default; write a list as '[1, 2]' or 1,2",
    )
    rerun.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="an .ipynb or .html file to write",
    )
    rerun.add_argument(
        "--overwrite", action="store_true", help="replace OUT if it exists"
    )
    return parser


def _rerun(options: argparse.Namespace) -> None:
    if missing := [name for name in _EXTRA if not importlib.util.find_spec(name)]:
        raise ValueError(
            f"{', '.join(missing)} must be installed. In a clone of the book, run: "
            'pip install ".[notebooks]"'
        )
    import nbformat

    notebook = _read(options.notebook)
    known = parameters.defaults(notebook)
    values = parameters.parse(options.parameter, known)
    if options.output is None:
        if values:
            raise ValueError(
                "there is nowhere to write. Add -o OUT.ipynb or -o OUT.html."
            )
        print(parameters.describe(known))
        return
    _check_output(options.output, options.notebook, options.overwrite)

    done = execute(notebook, values, progress=sys.stderr.isatty())
    as_html = options.output.suffix.lower() == ".html"
    text = page.report(done) if as_html else nbformat.writes(done) + "\n"
    with options.output.open(
        "w" if options.overwrite else "x", encoding="utf-8"
    ) as file:
        file.write(text)
    print(f"Wrote {options.output}")


def _read(path: Path) -> Any:
    import nbformat

    if not path.is_file():
        raise ValueError(
            f"there is no file {str(path)!r}. Give the path of a notebook."
        )
    try:
        return nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise ValueError(
            f"{str(path)!r} is not a notebook. Give an .ipynb file."
        ) from None


def _check_output(output: Path, source: Path, overwrite: bool) -> None:
    """Refuse, before the long run, an output that could not or must not be written."""
    name = repr(str(output))
    if output.suffix.lower() not in (".ipynb", ".html") or output.is_dir():
        raise ValueError(
            f"the output is {name}. Name a file that ends in .ipynb or .html."
        )
    if output.exists() and output.samefile(source):
        raise ValueError(
            f"the output {name} is the notebook itself. Choose another name."
        )
    if output.exists() and not overwrite:
        raise ValueError(f"{name} exists. Choose another name, or add --overwrite.")
    if not output.parent.is_dir() or not os.access(output.parent, os.W_OK):
        raise ValueError(
            f"{str(output.parent)!r} is not a folder that can be written to. "
            "Make it, or choose another."
        )
