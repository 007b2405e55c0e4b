import math
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup

from busyhour.rerun.command import main
from busyhour.rerun.parameters import defaults, parse


def rerun(notebook, *arguments):
    return main(["rerun", str(notebook), *arguments])


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("servers", "25", 25),
        ("rate", "3", 3.0),
        ("rate", "-1e-3", -0.001),
        ("rate", "inf", math.inf),
        ("shares", "[1, 0.5]", [1.0, 0.5]),
        ("shares", "0.2, 0.4", [0.2, 0.4]),
        ("shares", "0.2", [0.2]),
        ("name", "2021", "2021"),
        ("exact", "false", False),
        ("column", "3", 3),
        ("column", "Start time", "Start time"),
    ],
)
def test_a_value_takes_the_type_of_its_default(lesson, name, text, value):
    found = parse([(name, text)], defaults(nbformat.read(lesson, 4)))
    assert repr(found[name]) == repr(value)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("server", "25", "Did you mean 'servers'?"),
        ("servers", "2.5", "2.5 is not a whole number"),
        ("servers", "true", "True is not a whole number"),
        ("servers", "-1e3", "is not a whole number"),
        ("rate", "fast", "'fast' is not a number"),
        ("rate", "nan", "'nan' is not a number"),
        ("rate", "1,5", "is not a number"),
        ("shares", "[0.1, 'a']", "'a' is not a number"),
        ("shares", "[0.1", "is not a list"),
        ("exact", "1", "is not true or false"),
    ],
)
def test_a_bad_parameter_is_refused_with_the_valid_ones(
    lesson, capsys, name, text, message
):
    assert rerun(lesson, "-p", name, text, "-o", "out.ipynb") == 2
    error = capsys.readouterr().err
    assert message in error and "shares = [0.1, 0.5]" in error
    assert not Path("out.ipynb").exists()


def test_a_notebook_alone_lists_its_parameters(lesson, capsys):
    assert rerun(lesson) == 0
    assert "servers = 20" in capsys.readouterr().out


def test_nothing_is_overwritten_unasked(lesson, capsys):
    before = lesson.read_bytes()
    Path("link.ipynb").symlink_to(lesson)
    Path("mine.ipynb").write_text("my work")
    assert rerun(lesson, "-o", lesson.name, "--overwrite") == 2
    assert rerun(lesson, "-o", "link.ipynb", "--overwrite") == 2
    assert rerun(lesson, "-o", "mine.ipynb") == 2
    assert capsys.readouterr().err.count("Choose another name") == 3
    assert (lesson.read_bytes(), Path("mine.ipynb").read_text()) == (before, "my work")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "out.pdf"], "ends in .ipynb or .html"),
        (["-o", "absent/out.html"], "not a folder"),
        (["-p", "servers", "2"], "Add -o"),
        (["-p", "servers", "2", "-p", "servers", "3", "-o", "out.html"], "twice"),
    ],
)
def test_a_bad_command_is_refused(lesson, capsys, arguments, message):
    assert rerun(lesson, *arguments) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("content", [b"", b"time,count", b"[1]", b"{}", b"\xff\xfe"])
def test_a_file_that_is_no_notebook_is_refused(lesson, capsys, content):
    lesson.write_bytes(content)
    assert rerun(lesson) == 2
    assert "is not a notebook" in capsys.readouterr().err


def test_the_notebook_follows_its_parameters(lesson):
    Path("out.ipynb").write_text("an earlier run")
    arguments = ["-p", "servers", "3", "-p", "shares", "1,2", "--overwrite"]
    assert rerun(lesson, *arguments, "-o", "out.ipynb") == 0
    said = nbformat.read("out.ipynb", 4).cells[3].outputs[0].data["text/markdown"]
    assert said == "`calls.csv` has $s = 3$ and shares of 3.0."


def test_a_report_stands_alone_and_keeps_text_as_text(lesson):
    name = '<i>"May"</i> $1 & $2 \\ é.csv'
    assert rerun(lesson, "-p", "name", name, "-o", "out.html") == 0
    page = BeautifulSoup(Path("out.html").read_text("utf-8"), "html.parser")
    assert page.select_one("p > code").text == name
    assert [formula.text for formula in page.select(".math")] == [r"\(s = 20\)"]
    assert "twice is 40" in page.select_one("details.solution").text
    assert page.select("main i, script[src], a[href], link[rel=stylesheet]") == []


def test_a_chapter_that_stops_gives_its_message_and_no_file(lesson, capsys):
    assert rerun(lesson, "-p", "servers", "0", "-o", "out.html") == 1
    assert "ValueError: servers is 0. Give 1 or more." in capsys.readouterr().err
    assert not Path("out.html").exists()
