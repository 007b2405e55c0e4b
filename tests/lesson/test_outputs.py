import base64
import io

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from matplotlib.figure import Figure
from PIL import Image

from busyhour import lesson
from busyhour.lesson import figures
from busyhour.lesson.output import SLIDER
from busyhour.lesson.text import fixed
from busyhour.rerun.cells import Block
from busyhour.rerun.page import render

AWKWARD = [
    "<b>calls</b>",
    "a|b",
    "*calls* _in_ [x](y)",
    "cost $5 to $6",
    "`tick` ``tock``",
    r"C:\logs\(1)",
    "&amp; {ref}`x`",
    "$a|b$",
]
LABELS = dict(label="a", xlabel="x", ylabel="y", caption="A line.", alt="A line.")


def as_read(markdown):
    return BeautifulSoup(render([Block("markdown", markdown)]), "html.parser")


@pytest.fixture
def emitted(monkeypatch):
    bundles = []
    monkeypatch.setattr(
        figures, "emit", lambda bundle, metadata: bundles.append(bundle)
    )
    return bundles


@pytest.mark.parametrize("text", AWKWARD)
def test_a_users_text_stays_text(text, capsys):
    assert as_read(f"In {lesson.literal(text)}.").text.strip() == f"In {text}."
    lesson.table({text: [text], "n": [1]})
    page = as_read(capsys.readouterr().out)
    assert [cell.text for cell in page.select("th, td")] == [text, "n", text, "1"]


def test_a_table_of_markdown_keeps_its_formulas_whole(capsys):
    lesson.table({"$|x|$": ["**a** | b"]}, markdown=True)
    page = as_read(capsys.readouterr().out)
    assert page.select_one("th .math").text == r"\(\vert{}x\vert{}\)"
    assert page.select_one("td").text == "a | b"


def test_a_table_shows_every_row_and_each_kind_of_value(capsys):
    frame = pd.DataFrame({"p": 0.5, "q": np.nan, "ok": True}, index=np.arange(100) / 2)
    lesson.table(frame.rename_axis("t"), digits={"p": 1})
    lines = capsys.readouterr().out.splitlines()
    assert (len(lines), lines[-1]) == (102, "| 49.5 | 0.5 | – | yes |")
    with pytest.raises(ValueError, match="5,000 rows"):
        lesson.table({"n": range(5000)})


@pytest.mark.parametrize("noise", [-1e-12, 0, 1e-12])
def test_rounding_noise_changes_no_digit(noise):
    assert [fixed(x + noise, 2) for x in (0.125, 0, -0.125)] == [
        "0.13",
        "0.00",
        "-0.13",
    ]


def test_a_figure_is_opaque_and_keeps_its_shades(emitted):
    figure = Figure()
    figure.subplots().imshow([np.linspace(0, 1, 100)], aspect="auto")
    lesson.show(figure, caption="Shades.", alt="A gradient.")
    image = Image.open(io.BytesIO(base64.b64decode(emitted[0]["image/png"])))
    pixels = np.asarray(image.convert("RGBA"))
    assert pixels[0, 0].tolist() == [255] * 4
    assert len(np.unique(pixels[len(pixels) // 2], axis=0)) >= 100


def test_a_figure_needs_its_words():
    with pytest.raises(ValueError, match="needs both"):
        lesson.show(Figure(), caption="A point.", alt=" ")


@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_a_slider_stores_its_curves_finer_than_a_pixel(scale, emitted):
    x = np.linspace(0, 6, 50)
    frames = {1: {"exact": scale * np.sin(x)}, 2: {"psa": np.where(x < 3, x, np.inf)}}
    lesson.slider(x, frames, initial=2, **LABELS)
    first, second = (frame["curves"] for frame in emitted[0][SLIDER]["frames"])
    stored = np.array(first[0].split(), dtype=float)
    assert stored == pytest.approx(scale * np.sin(x), abs=scale / 400)
    assert (first[1], second[0], second[1].split().count("NaN")) == ("", "", 25)


@pytest.mark.parametrize(
    ("x", "frames", "message"),
    [
        ([0, 1], {2: {"exact": [0, 1]}}, "initial is 1"),
        ([0, 1], {1: {"exact": [0, 1, 2]}}, r"shape \(3,\)"),
        ([0, np.nan], {1: {"exact": [0, 1]}}, "finite"),
        (np.arange(1e5), {1: {"exact": np.arange(1e5)}}, "fewer frames"),
    ],
)
def test_a_slider_refuses_what_it_cannot_draw(x, frames, message):
    with pytest.raises(ValueError, match=message):
        lesson.slider(x, frames, initial=1, **LABELS)
