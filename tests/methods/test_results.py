"""The result type, `compare`, and the progress bar."""

import io
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import busyhour as bh
from busyhour import progress

UNIT = bh.Exponential(mean=1)
ONE_LINE = bh.Queue(1, UNIT, 1, 0)
NETWORK = bh.LossNetwork([1, 1], [bh.Route(1, UNIT, [0]), bh.Route(3, UNIT, [1])])
T = np.linspace(0, 2, 5)
BUSY = (1 - np.exp(-2 * T)) / 2


def test_a_frame_has_a_column_for_each_measure_and_route():
    assert bh.exact(ONE_LINE, T).to_frame()["blocking"].to_numpy() == pytest.approx(
        BUSY
    )
    assert bh.psa(NETWORK, T).to_frame()["blocking"].iloc[0].tolist() == pytest.approx(
        [0.5, 0.75]
    )


@pytest.mark.parametrize("name", ["pmf", "all_busy", "error", "stderr"])
def test_a_missing_measure_raises_and_says_so(name):
    result = bh.psa(NETWORK, T)
    assert not hasattr(result, name)
    with pytest.raises(bh.NotApplicable, match=f"^psa .*{name}"):
        getattr(result, name)


def test_compare_measures_each_method_from_exact():
    comparison = bh.compare(ONE_LINE, T)
    load = 1 - np.exp(-T)
    errors = comparison.to_frame()["blocking"]
    assert errors["mol"] == pytest.approx(np.abs(load / (1 + load) - BUSY).max())
    assert (errors["exact"], errors["psa"]) == (0, 0.5)
    assert "closure" not in comparison
    assert "0.5000" in comparison._repr_html_()


def test_compare_falls_back_on_simulation_and_keeps_infinite_errors():
    comparison = bh.compare(bh.Queue(3, bh.Deterministic(1)), T)
    assert comparison.reference == "simulate"
    assert comparison.to_frame().loc["mol", "mean"] == math.inf


def test_a_plot_overlays_the_methods_in_their_own_styles():
    ax = bh.compare(ONE_LINE, T, methods=["exact", "mol", "psa"]).plot(
        Figure().subplots()
    )
    assert [line.get_label() for line in ax.lines] == ["exact", "MOL", "PSA"]
    assert len({line.get_color() for line in ax.lines}) == 3
    assert ax.lines[0].get_ydata() == pytest.approx(BUSY)
    assert ax.get_ylabel() == "blocking probability"


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal_and_erases_itself(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    bh.exact(ONE_LINE, T)
    assert ("exact [" in screen.getvalue()) == terminal
    assert screen.getvalue().split("\r")[-1] == ("\x1b[K" if terminal else "")
