"""`solve`, `evaluate` and `compare` among n agents, and from the endowment."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

import karma_agents
import karma_gym as kg
from helpers import PAPER, SLOTS, csv_rows, failure, run_json, run_text
from karma_experiments import compare
from karma_experiments.comparison.ranking import Bidder, ranking_table
from karma_experiments.plots.equilibrium import bid_shares, equilibrium_figure

POOR = PAPER.replace(mean_karma=2)
IN_POOR = ("--with", "mean_karma=2")


def outputs(folder):
    record = json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))
    return record, csv_rows(Path(folder, "results.csv")), Path(folder, "report.html").read_text(encoding="utf-8")


def by_name(rows):
    return {row["bidder"]: row for row in rows}


def test_two_agents_are_ranked_against_their_own_equilibrium(capsys):
    terminal, _ = run_text(capsys, "evaluate", "halving", "--agents", 2, "--out", "out")
    record, lines, page = outputs("out")
    rows = by_name(record["ranking"])
    assert record["ranking"][0]["bidder"] == "nash"
    assert rows["nash"]["relative_exploitability"] < 1e-5
    # The exact chain's figures. With two agents the two bounds meet.
    assert rows["infinite_nash"]["exploitability"] == pytest.approx(0.6019, abs=1e-4)
    assert rows["infinite_nash"]["exploitability_upper_bound"] == pytest.approx(0.6019, abs=1e-4)
    assert (record["population"], record["start"]) == (2, "steady_state")
    assert {(line["population"], line["lower_bound"]) for line in lines} == {("2", "True")}
    assert kg.Equilibrium.load("out/equilibrium.npz").num_agents == 2
    for text in (terminal, page):
        assert "Scores are for 2 agents, in the steady state." in text
        assert "≥ 30.9" in text
        assert "upper bound" in text


def test_the_infinite_game_from_the_endowment(capsys):
    terminal, _ = run_text(capsys, "evaluate", "halving", "--start", "endowment", "--out", "out")
    record, lines, page = outputs("out")
    assert by_name(record["ranking"])["nash"]["exploitability"] == pytest.approx(0.1856, abs=1e-4)
    assert {(line["population"], line["start"]) for line in lines} == {("infinite", "endowment")}
    for text in (terminal, page):
        assert "Scores are for the infinite game, from the endowment." in text
        assert "≥" not in text
        assert "upper bound" not in text


def test_compare_gives_the_scores_of_score():
    table = karma_agents.heuristics(POOR)["halving"]
    found = compare({"mine": table}, POOR, num_agents=3, start="endowment")
    assert found["mine"] == karma_agents.score(table, POOR, num_agents=3, start="endowment")
    assert {(each.num_agents, each.start) for each in found.values()} == {(3, "endowment")}
    with pytest.raises(ValueError, match="baseline"):
        compare({"infinite_nash": table}, POOR, num_agents=3)


def test_an_equilibrium_of_n_agents_is_saved_and_is_a_bidder(capsys):
    terminal, _ = run_text(capsys, "solve", *IN_POOR, "--agents", 2, "--out", "two")
    nash = kg.Equilibrium.load("two/equilibrium.npz")
    record = json.loads(Path("two/run.json").read_text(encoding="utf-8"))
    assert (nash.num_agents, record["population"], record["exploitability"]) == (2, 2, nash.exploitability)
    assert nash.message in terminal
    assert {path.name for path in Path("two").glob("*.png")} == {"equilibrium.png", "convergence.png"}

    arguments = ("evaluate", "two/equilibrium.npz", *IN_POOR)
    assert "Pass --agents 2" in run_text(capsys, *arguments)[1]
    assert "warning" not in run_text(capsys, *arguments, "--agents", "inf")[1]
    rows = by_name(run_json(capsys, *arguments, "--agents", 2)["ranking"])
    assert rows["equilibrium"]["regret"] == rows["nash"]["regret"]


def test_compare_warns_of_a_bidder_from_a_small_economy():
    bidders = {"pair": kg.solve(POOR, num_agents=2)}
    with pytest.warns(UserWarning, match="pair is for the infinite game.*num_agents=2") as caught:
        warned = compare(bidders, POOR)
    assert caught[0].filename == __file__
    assert compare(bidders, POOR, num_agents=math.inf)["pair"].regret == warned["pair"].regret


def test_independent_learners_are_scored_as_a_population(capsys):
    tables = karma_agents.heuristics(POOR)
    pair = np.stack([tables["halving"], tables["all_in"]])
    policies = karma_agents.Policies(POOR, pair, np.arange(2))
    policies.save("pair.npz")
    arguments = ("evaluate", "pair.npz", *IN_POOR)
    row = by_name(run_json(capsys, *arguments, "--agents", 2)["ranking"])["pair"]
    assert row["exploitability"] == kg.finite.evaluate(POOR, list(pair)).exploitability
    assert row["regret"] is None
    assert "Pass --agents 2" in run_text(capsys, *arguments)[1]
    assert "policies of 2 agents" in failure(*arguments, "--agents", 3)
    assert "another game" in failure("evaluate", "pair.npz")


@pytest.mark.filterwarnings("always::karma_gym.ConvergenceWarning")
def test_a_search_that_is_cut_short_says_so_and_flags_the_scores():
    assert "time_limit" in failure("solve", "--agents", 8, "--time-limit", 0.01, "--strict")
    with pytest.warns(kg.ConvergenceWarning):
        rough = kg.solve(POOR, num_agents=2, max_iterations=1)
    assert not any(each.certified for each in compare({}, rough, out="out").values())
    assert "uncertified" in outputs("out")[2]


def test_a_game_on_a_graph(capsys):
    arguments = ("--with", "mean_karma=1", "--with", "auction.matching=ring")
    record = run_json(capsys, "evaluate", "halving", *arguments, "--agents", 3)
    assert set(by_name(record["ranking"])) == {"nash", "random", "all_in", "halving", "halving_1"}
    assert "graph" in failure("evaluate", "halving", *arguments)


def test_the_bids_of_n_agents_are_those_of_their_simulation():
    nash = kg.solve(POOR, num_agents=2)
    played = kg.simulate(POOR, nash.policy, num_agents=2, epochs=5000, seed=0).bid_distribution
    np.testing.assert_allclose(bid_shares(nash)[: len(played)], played, atol=0.02)


@pytest.mark.filterwarnings("ignore::karma_gym.ConvergenceWarning")
def test_a_game_with_options_is_drawn():
    nash = kg.solve(SLOTS.replace(mean_karma=1), num_agents=2, max_iterations=2)
    assert "Who takes which" in [ax.get_title() for ax in equilibrium_figure(nash).axes]


@pytest.mark.parametrize("command", ["solve", "evaluate halving", "train", "benchmark"])
@pytest.mark.parametrize("size", ["1", "2.5", "nan", "-inf", "1e12"])
def test_a_bad_size_fails_before_any_work(command, size):
    assert "--agents" in failure(*command.split(), "--agents", size)
    assert not Path("runs").exists()


def test_a_sampled_figure_has_its_margin_and_no_upper_bound():
    exact = karma_agents.score(karma_agents.heuristics(POOR)["halving"], POOR, num_agents=2)
    sampled = replace(
        exact,
        relative_exploitability=0.012,
        relative_exploitability_margin=0.002,
        relative_regret=0.05,
        relative_regret_margin=0.001,
        exploitability_upper_bound=math.nan,
    )
    table = ranking_table([Bidder("mine", None, sampled)], kg.load_game("paper"))
    cells = dict(zip(table.header, table.rows[0], strict=True))
    assert (cells["regret"], cells["exploitability"]) == ("≥ 5.000 ± 0.100 %", "≥ 1.200 ± 0.200 %")
    assert "upper bound" not in cells


def test_an_unverified_score_says_so_in_every_output(capsys):
    PPO("MlpPolicy", karma_agents.make_vec_env(POOR, 1), seed=0).save("model.zip")
    terminal, _ = run_text(capsys, "evaluate", "model.zip", *IN_POOR, "--out", "out")
    record, lines, page = outputs("out")
    assert [row["bidder"] for row in record["ranking"] if not row["verified"]] == ["model"]
    assert by_name(lines)["model"]["verified"] == "False"
    assert "Unverified: " in terminal
    assert "Unverified: " in page
