"""`solve`, the commands and their files, in games whose agents see others' balances."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import karma_gym as kg
from helpers import PAPER, failure, run_json
from karma_experiments.plots import plot_bids_by_balances

RIVAL = PAPER.replace(observes=["rival_balance"])
SMALL = ("--with", "mean_karma=2", "--with", "observes=balances")


@pytest.mark.parametrize(
    ("arguments", "kind"),
    [(("--with", "observes=rival_balance"), kg.RivalEquilibrium), ((*SMALL, "--agents", 3), kg.MarkovEquilibrium)],
)
def test_solve_saves_an_equilibrium_that_opens_again(arguments, kind, capsys):
    found = run_json(capsys, "solve", *arguments, "--out", "out")
    nash = kg.Equilibrium.load("out/equilibrium.npz")
    assert isinstance(nash, kind)
    assert found["converged"]
    assert found["relative_exploitability"] == nash.relative_exploitability <= 0.001
    assert Path("out/equilibrium.png").stat().st_size > 10_000


def test_the_picture_has_the_mean_bid_of_each_pair_of_balances():
    nash = kg.solve(RIVAL)
    shown = plot_bids_by_balances(Figure().subplots(), nash).get_array()
    assert shown[2, 10] == pytest.approx(nash.probabilities([1, 10, 0, 2]) @ np.arange(RIVAL.num_actions))
    assert shown[2, 10] != pytest.approx(shown[10, 2])


def test_the_blind_equilibrium_is_a_fifth_exploitable_by_one_who_sees_the_rival():
    blind = kg.solve(PAPER)
    assert kg.exploitability(RIVAL, blind.policy) / -blind.mean_value == pytest.approx(0.201, abs=5e-4)


def test_a_ranking_has_the_informed_and_the_blind_equilibrium(capsys):
    run_json(capsys, "solve", *SMALL, "--agents", 3, "--out", "solved")
    found = run_json(capsys, "evaluate", "solved/equilibrium.npz", *SMALL, "--agents", 3, "--out", "out")
    rows = {row.pop("bidder"): row for row in found["ranking"]}
    assert rows["equilibrium"] == rows["nash"]
    assert not rows["nash"]["lower_bound"]
    assert rows["nash"]["relative_exploitability"] <= 0.001 < rows["blind_nash"]["relative_exploitability"]
    assert "blind_nash is the equilibrium" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_simulation_costs_what_the_solver_says(capsys):
    arguments = ("--with", "observes=rival_balance", "--agents", 5000, "--epochs", 100, "--from-equilibrium")
    assert run_json(capsys, "simulate", *arguments)["mean_cost"] == pytest.approx(kg.solve(RIVAL).mean_cost, rel=0.02)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve --with observes=balances", "balances"),
        ("solve --with observes=rival_balance --agents 5", "rival_balance"),
        ("solve --with observes=rival_balance --method evolutionary", "a method of its own"),
        ("solve --with observes=rival_balance --all", "observes"),
        ("evaluate halving --with observes=balances", "num_agents"),
        ("explore --vary mean_karma=2,3 --with observes=rival_balance", "observes"),
        ("train --with observes=rival_balance", "observes"),
        ("benchmark --with observes=rival_balance", "observes"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(command, words):
    assert words in failure(*command.split())
