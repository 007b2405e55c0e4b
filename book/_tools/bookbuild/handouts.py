"""Notebooks for students: the chapters without their solutions."""

import copy
import csv
import itertools
import re
from pathlib import Path
from typing import Any

import nbformat

from bookbuild import BUILD, chapters
from bookbuild.running import in_parallel, run
from busyhour.rerun import page, parameters
from busyhour.rerun.cells import tags
from busyhour.rerun.execution import NotebookFailed


def without_solutions(notebook: Any) -> Any:
    """A copy with an empty cell for the answer in place of each solution."""
    handout = copy.deepcopy(notebook)
    cells = []
    for solved, group in itertools.groupby(
        handout.cells, lambda c: "solution" in tags(c)
    ):
        if solved:
            cells.append(nbformat.v4.new_code_cell("# Your answer", id=next(group).id))
        else:
            cells += group
    handout.cells = cells
    return handout


def write_handouts(folder: Path = BUILD / "handouts") -> None:
    """Write one handout for each chapter."""
    _write_all(
        {
            folder / c.name: _text(without_solutions(nbformat.read(c, 4)))
            for c in chapters()
        }
    )
    print(f"The handouts are in {folder}")


def write_assignments(
    chapter: Path, roster: Path, folder: Path = BUILD / "assignments"
) -> None:
    """Run a chapter with each student's parameters; write a handout and an answer key."""
    students = _read_roster(roster, parameters.defaults(nbformat.read(chapter, 4)))
    jobs = [(chapter, student, values) for student, values in students.items()]
    files = {}
    for student, solved in zip(students, in_parallel(_solve, jobs), strict=True):
        name = f"{chapter.stem}-{student}"
        files[folder / "students" / f"{name}.ipynb"] = _text(without_solutions(solved))
        files[folder / "keys" / f"{name}.ipynb"] = _text(solved)
        files[folder / "keys" / f"{name}.html"] = page.report(solved)
    _write_all(files)
    print(
        f"The handouts are in {folder / 'students'}, and the keys in {folder / 'keys'}"
    )


def _solve(job: tuple[Path, str, dict[str, Any]]) -> Any:
    chapter, student, values = job
    try:
        return run(chapter, values)
    except NotebookFailed as error:
        raise NotebookFailed(f"for {student}, {error}") from None


def _read_roster(roster: Path, known: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each student's parameters, under a name that is safe in a file name."""
    lines = roster.read_text(encoding="utf-8-sig").splitlines()
    delimiter = ";" if lines and ";" in lines[0] else ","
    header, *rows = [
        [c.strip() for c in row] for row in csv.reader(lines, delimiter=delimiter)
    ] or [[]]
    if [name.lower() for name in header[:1]] != ["student"] or not any(map(any, rows)):
        raise ValueError(
            f"{roster} must have a heading such as 'student,servers', and a line for each student."
        )
    students: dict[str, dict[str, Any]] = {}
    for line, row in enumerate(rows, start=2):
        if not any(row):
            continue
        name = re.sub(r"\W+", "-", row[0]).strip("-").lower()
        try:
            if len(row) != len(header):
                raise ValueError(
                    f"it has {len(row)} fields, not {len(header)}. Quote a list."
                )
            if not name or name in students:
                raise ValueError(
                    f"the student {row[0]!r} needs a name that no other has."
                )
            given = [pair for pair in zip(header[1:], row[1:], strict=True) if pair[1]]
            students[name] = parameters.parse(given, known)
        except ValueError as error:
            raise ValueError(f"{roster}, line {line}: {error}") from None
    return students


def _text(notebook: Any) -> str:
    return nbformat.writes(notebook) + "\n"


def _write_all(files: dict[Path, str]) -> None:
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
