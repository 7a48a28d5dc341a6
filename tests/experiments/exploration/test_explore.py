"""`explore` against plain solves of each design."""

import csv
import itertools
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER, failure, run_json
from karma_experiments import explore
from karma_experiments.exploration import solving
from karma_experiments.exploration.designs import neighbours
from karma_experiments.exploration.report import designs_figure, verdict
from karma_gym.nash.solver import checked_budget, solve_quietly

RING = {"auction.matching": ["ring", "random"], "mean_karma": [2, 3]}


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_command_agrees_with_a_solve_of_each_design(capsys):
    command = "explore paper --vary mean_karma=4,2 --vary auction.min_bid=0,1 --with types[0].discount=0.7 --out out"
    result = run_json(capsys, *command.split())
    game = PAPER.replace(types=[dict(PAPER.types[0]) | {"discount": 0.7}])
    spots = list(itertools.product([4, 2], [0, 1]))
    for (mean, least), row in zip(spots, rows_of("out/results.csv"), strict=True):
        nash = kg.solve(game.replace(mean_karma=mean, auction={"min_bid": least}))
        assert (row["mean_karma"], row["auction.min_bid"], row["certified"]) == (str(mean), str(least), "True")
        for name in ("mean_cost", "efficiency", "access_share", "karma_gini"):
            assert float(row[name]) == pytest.approx(getattr(nash, name), abs=1e-4)
    assert result["best"] == min(result["designs"], key=lambda row: row["mean_cost"])
    assert kg.Equilibrium.load("out/equilibrium.npz", "out/best.json").mean_cost == result["best"]["mean_cost"]
    assert "The best design is mean_karma=4, auction.min_bid=0" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_best_design_is_the_one_that_reaches_the_planners_cost():
    vary = {"auction.receiver": ["peer", "society"]}
    seen = []
    found = explore("paper", vary, best_by="efficiency", search="none", progress=lambda *counts: seen.append(counts))
    assert found.best.settings == {"auction.receiver": "society"}
    assert found.best.equilibrium.mean_cost == pytest.approx(0.375, abs=1e-4)
    assert seen == [(1, 2), (2, 2)]
    assert len(explore("paper", vary, best_by="access_share", search="none").leaders) == 2
    assert not list(Path().iterdir())


def test_a_lead_within_the_range_of_the_equilibria_is_named(monkeypatch):
    monkeypatch.setattr(solving, "SEARCH_SECONDS", 120)
    found = explore("threshold", {"mean_karma": [9, 8.8, 5]}, out="out", workers=1)
    at_nine, near, far = found.designs
    assert at_nine.range_of("mean_cost") == pytest.approx((0.8897, 0.9079), abs=1e-4)
    assert {found.best, found.close_rival} == {at_nine, near}
    assert far.equilibria is None
    for words in ("from 0.8897 to 0.9079", "less than the range of the equilibria"):
        assert words in verdict(found)
        assert words in Path("out/report.html").read_text(encoding="utf-8")
    rows = rows_of("out/results.csv")
    assert (rows[0]["equilibria_found"], rows[2]["equilibria_found"]) == ("2", "")
    assert float(rows[0]["highest_mean_cost"]) == pytest.approx(0.9079, abs=1e-4)


def test_a_clear_lead_is_not_doubted_and_every_design_can_be_searched():
    found = explore("threshold", {"mean_karma": [9, 3, 2]}, search="all", workers=1)
    assert all(design.equilibria for design in found.designs)
    assert found.close_rival is None
    assert "less than the range" not in verdict(found)
    with pytest.raises(ValueError, match="must be one of leaders, all, none"):
        explore("paper", {"mean_karma": [2]}, search=True)


def test_what_cannot_be_stated_or_solved_is_marked():
    with pytest.warns(kg.ConvergenceWarning, match="5 of 8 designs"):
        found = explore("paper", RING | {"currency.cap": [3, None]}, out="out", search="none")
    assert [design.certified for design in found.designs] == [False] * 4 + [True, True, False, True]
    assert "random matching" in found.designs[0].message
    assert "must be above mean_karma" in found.designs[6].message
    assert [row["mean_cost"] == "" for row in rows_of("out/results.csv")] == [not d.certified for d in found.designs]
    assert "random matching" in Path("out/report.html").read_text(encoding="utf-8")


def test_an_uncertified_design_is_never_the_best_nor_drawn(monkeypatch):
    def solve(game, budget, **options):
        return solve_quietly(game, checked_budget(max_iterations=1) if game.mean_karma == 6 else budget, **options)

    monkeypatch.setattr(solving, "solve_quietly", solve)
    with pytest.warns(kg.ConvergenceWarning):
        found = explore("paper", {"mean_karma": np.array([6, 2, 3])}, search="none")
    assert (found.designs[0].equilibrium.converged, found.best.settings) == (False, {"mean_karma": 3})
    line, cross, star, _ = designs_figure(found, found.designs).axes[0].lines
    np.testing.assert_array_equal(
        line.get_ydata(), [found.rows()[1]["mean_cost"], found.rows()[2]["mean_cost"], math.nan]
    )
    assert (list(cross.get_xdata()), list(star.get_xdata())) == ([6], [3])


def test_with_nothing_certified_there_is_no_best(capsys):
    command = ("explore", "--with", "auction.matching=ring", "--vary", "mean_karma=2,3")
    assert run_json(capsys, *command)["best"] is None
    assert "2 of 2" in failure(*command, "--strict")


def test_each_design_starts_one_step_from_another():
    axes = {"a": [8, 2, 4, 16, 1, 32], "b": ["x", "y", "z"]}
    spots, found = list(itertools.product(*axes.values())), neighbours(axes)
    starts = {spot: None if index is None else spots[index] for spot, index in zip(spots, found, strict=True)}
    assert [spot for spot in starts if starts[spot] is None] == [(4, "y"), (32, "y")]
    assert [starts[a, "y"][0] for a in (1, 2, 8, 16)] == [2, 4, 4, 8]
    assert all(starts[a, b] == (a, "y") for a, b in spots if b != "y")


def test_workers_give_the_same_numbers_in_a_script_with_no_main_guard():
    Path("script.py").write_text(
        "import karma_experiments.exploration.solving as solving, multiprocessing\n"
        "from karma_experiments import explore\n"
        "solving.PATIENCE, vary, counts = 0, {'mean_karma': [2, 3, 4], 'auction.min_bid': [0, 1]}, []\n"
        "count = lambda *_: counts.append(len(multiprocessing.active_children()))\n"
        "rows = lambda **how: explore('paper', vary, search='none', **how).rows()\n"
        "print(rows(workers=2, progress=count) == rows(workers=1))\n"
        "print(max(counts), len(multiprocessing.active_children()))\n",
        encoding="utf-8",
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True, encoding="utf-8").split() == [
        "True",
        "2",
        "0",
    ]


def test_a_users_own_rule_can_be_varied(monkeypatch):
    monkeypatch.setattr(solving, "PATIENCE", 0)
    rules = ["none", lambda karma: 0 * karma]
    found = explore("paper", {"mean_karma": [2, 3], "currency.redistribution": rules}, workers=2, search="none")
    assert found.rows()[0]["mean_cost"] == pytest.approx(found.rows()[1]["mean_cost"], abs=1e-4)


def test_an_interrupt_keeps_the_solved_designs():
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="kept in"):
        explore("paper", {"mean_karma": [2, 3]}, out="out", progress=interrupt)
    (kept,) = Path("out").glob("*/results.csv")
    assert [(row["certified"], row["best"]) for row in rows_of(kept)] == [("True", ""), ("False", "")]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--vary mean_karma", "must be KEY=VALUE"),
        ("--vary min_bid=0,1", "did you mean 'auction.min_bid'"),
        ("--vary mean_karma=2,2.0", "listed twice"),
        ("--vary mean_karma=2,-1", "mean_karma = -1"),
        ("--vary mean_karma=2,,3", "must be a number"),
        ("--vary auction.receiver=peer,socity", "'socity'"),
        ("--vary types[*].discount=0.5 --vary types[0].discount=0.6", "the same setting"),
        ("--vary mean_karma=2 --time-limit 0", "positive"),
    ],
)
def test_bad_input_is_refused_before_any_solve(arguments, words):
    assert words in failure("explore", *arguments.split())
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("vary", "words"),
    [({}, "must be a dict"), ({"mean_karma": 3}, "must be a list"), ({"mean_karma": itertools.count(1)}, "limit")],
)
def test_a_bad_grid_is_refused(vary, words):
    with pytest.raises(ValueError, match=words):
        explore("paper", vary)
