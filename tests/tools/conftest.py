import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PARAMETERS = """\
servers = 20  # lines
rate = 10.0
shares = [0.1, 0.5]
name = "calls.csv"
exact = True
column = None"""

LESSON = """\
from busyhour.lesson import literal, say
if servers < 1:
    raise ValueError(f"servers is {servers}. Give 1 or more.")
say(f"{literal(name)} has $s = {servers}$ and shares of {sum(shares):.1f}.")"""


@pytest.fixture
def lesson(tmp_path, monkeypatch):
    """A tiny chapter in the current folder, under a name that papermill would expand."""
    cells = [
        new_markdown_cell("# A lesson\n\nSee [the load](03-offered-load.ipynb)."),
        new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
        new_code_cell(LESSON, metadata={"tags": ["remove-input"]}),
        new_markdown_cell("**Hint.** Double it.", metadata={"tags": ["hint"]}),
        new_markdown_cell("**Solution.** Thus:", metadata={"tags": ["solution"]}),
        new_code_cell(
            "print('twice is', 2 * servers)", metadata={"tags": ["solution"]}
        ),
    ]
    path = tmp_path / "01-a {lesson}.ipynb"
    nbformat.write(new_notebook(cells=cells), path)
    monkeypatch.chdir(tmp_path)
    return path
