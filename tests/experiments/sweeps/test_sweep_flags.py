"""A sweep flags every figure that rests on an approximate score."""

import csv
from dataclasses import replace
from pathlib import Path

import pytest

import karma_agents
from helpers import PAPER
from karma_experiments.cli.terminal import show
from karma_experiments.sweeps import summary
from karma_experiments.sweeps.runs import Run


@pytest.fixture(scope="module")
def halving():
    return karma_agents.score(karma_agents.heuristics(PAPER)["halving"])


def summary_of(mode, flags, halving, monkeypatch, heuristic=None):
    """Of two runs, the second has `flags` on its final score."""
    monkeypatch.setattr(summary, "scores_on_track", lambda *_: (heuristic or halving).to_dict())
    monkeypatch.setattr(summary, "baseline", lambda *_: None)
    finished = []
    for seed, scores in enumerate([halving.to_dict(), halving.to_dict() | flags]):
        last = {"relative_regret": 0.1} if mode == "join" else scores
        curve = [{"steps": 1, **halving.to_dict()}, {"steps": 2, **last}]
        record = {"steps": 2, "seconds": 0.0, "score": scores, "curve": curve}
        finished.append((Run(PAPER, "tabular_q", mode, seed, {}), record))
    return summary.Summary(finished, {})


def column(file, name):
    with Path(file).open(encoding="utf-8") as rows:
        return [row[name] for row in csv.DictReader(rows)]


@pytest.mark.parametrize(
    ("mode", "flags", "words"),
    [
        ("self_play", {"stationary": False}, "no stationary distribution"),
        ("join", {"settled": False}, "not settled"),
        ("join", {"estimated": True}, "estimated"),
    ],
)
def test_an_approximate_run_is_flagged_in_every_output(mode, flags, words, halving, monkeypatch, capsys):
    found = summary_of(mode, flags, halving, monkeypatch)
    assert [cell[0] for cell in found.table().rows[0][3:6]] == ["~"] * 3
    show({}, False, found.table())
    assert "~ rests on an approximate score" in capsys.readouterr().out
    assert words in found.to_dict()["approximate"][f"paper tabular_q {mode} seed 1"]

    found.write(Path(), "", "")
    assert column("summary.csv", "approximate_runs") == ["1"]
    assert column("results.csv", "approximate") == ["False", "True"]
    assert column("curves.csv", "approximate") == ["False", "False", "False", "True"]
    assert words in Path("report.html").read_text(encoding="utf-8")
    lines = found._figure(summary.main_measure(mode)).axes[0].lines
    assert [list(line.get_xdata()) for line in lines if line.get_markerfacecolor() == "white"] == [[2]]


def test_regret_is_exact_whatever_a_whole_population_would_do(halving, monkeypatch):
    table = summary_of("join", {"stationary": False}, halving, monkeypatch, replace(halving, stationary=False)).table()
    assert "~" not in "".join(table.rows[0]) + table.footnote


def test_the_best_heuristic_is_flagged_too(halving, monkeypatch):
    found = summary_of("self_play", {}, halving, monkeypatch, replace(halving, stationary=False))
    assert ["~" in cell for cell in found.table().rows[0][3:8]] == [False, False, False, True, True]
    assert found.rows[0]["best_heuristic_approximate"]
    assert (
        "best heuristic (approximate)"
        in found._figure("relative_exploitability").axes[0].get_legend_handles_labels()[1]
    )
