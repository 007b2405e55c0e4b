"""The template turns a user's file into a report and a plan, and harms nothing."""

import csv
import subprocess
import sys

import numpy as np
import pandas as pd

import busyhour as bh
from bookbuild import ROOT

TEMPLATE = ROOT / "notebooks" / "18-your-own-data.ipynb"


def rerun(folder, output, **values):
    options = [word for pair in values.items() for word in ("-p", *pair)]
    command = [sys.executable, "-m", "busyhour", "rerun", TEMPLATE, "-o", output]
    subprocess.run([*command, *options], cwd=folder, check=True)


def test_the_example_leaves_only_the_report(tmp_path):
    rerun(tmp_path, "report.html")
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_a_users_file_gives_a_plan_and_its_names_stay_text(tmp_path):
    times = pd.date_range("2024-03-04", periods=96, freq="30min")
    name = "=1+1 <b>$x$ `calls`"
    (tmp_path / "logs").mkdir()
    log = pd.DataFrame({"time": times, name: 100})
    log.to_csv(tmp_path / "logs" / "@calls&co.csv", index=False)
    (theirs := tmp_path / "@calls&co-plan.csv").write_text("mine")

    rerun(tmp_path, "report.html", file="logs/@calls&co.csv", handling_time="180s")

    assert theirs.read_text() == "mine"
    with (tmp_path / "@calls&co-plan-2.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["count column"] for row in rows} == {f"'{name}"}
    assert {row["log file"] for row in rows} == {"'@calls&co.csv"}
    # A steady 10 erlangs needs 14 servers by Erlang C. The plan may alternate about that.
    servers = [int(row["servers"]) for row in rows]
    assert len(servers) == 48 and set(servers) <= {13, 14}
    plan = bh.Steps(30 * np.arange(48), servers, period=1440)
    queue = bh.Queue(100 / 30, bh.Exponential(mean=3), plan)
    found = bh.performance(queue, 30 * np.arange(49), start="periodic", within=1 / 3)
    assert found["service_level"].min() >= 0.8
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "=1+1 &lt;b&gt;$x$ `calls`" in report and "<b>$x$" not in report
