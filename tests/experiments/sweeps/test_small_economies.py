"""Runs that train among a few agents are scored there too, beside the infinite game."""

import json
from pathlib import Path

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import PAPER, csv_rows, failure, run_json, run_text
from karma_experiments.sweeps.runs import attempt

POOR = PAPER.replace(mean_karma=2, currency={"cap": 6})
TRAIN = ("train", "poor.json", "--algorithm", "tabular_q", "--steps", 5000, "--out", "out")
SWEEP = ("sweep", "sweep.toml", "--out", "out")
OWN = """
import karma_agents, karma_gym
from stable_baselines3 import PPO

def nash(env, seed, steps=0):
    return karma_gym.solve(env.game).policy

def from_file(env, seed):
    PPO("MlpPolicy", karma_agents.make_vec_env(env.game, 1), seed=0).save("model.zip")
    return "model.zip"
"""


@pytest.fixture(autouse=True)
def _files(_in_scratch_folder, monkeypatch):
    Path("poor.json").write_text(json.dumps(POOR.to_dict()), encoding="utf-8")
    Path("own.py").write_text(OWN, encoding="utf-8")
    monkeypatch.setattr("karma_experiments.cli.running.run_locally", lambda runs, *_: ((r, attempt(r)) for r in runs))


def write_sweep(game="poor.json", algorithm="nash", mode="self_play", sizes=2):
    Path("sweep.toml").write_text(
        f"games = '{game}'\nalgorithms = 'own.py:{algorithm}'\nmodes = '{mode}'\nseeds = [0]\n"
        f"[settings]\nnum_envs = 4\nnum_agents = {sizes}",
        encoding="utf-8",
    )


def record():
    return json.loads(Path("out/run.json").read_text(encoding="utf-8"))


def page():
    return Path("out/report.html").read_text(encoding="utf-8")


def no_finite_scores(monkeypatch):
    def fail(*_, **__):
        raise MemoryError("too large")

    monkeypatch.setattr("karma_agents.scoring.finite.evaluate_profile", fail)


@pytest.mark.filterwarnings("ignore:num_envs = 4 is rounded up to 100")
def test_a_sweep_has_both_scores_in_every_output(capsys):
    write_sweep("paper", sizes=[2, 4, 100])
    terminal, _ = run_text(capsys, *SWEEP)
    two, four, hundred = record()["summary"]
    # The exact chain's figures for the infinite game's Nash policy.
    assert [two["finite_iqm"], two["finite_upper_bound"]] == pytest.approx([0.309, 0.309], abs=1e-3)
    assert [four["finite_iqm"], four["finite_upper_bound"]] == pytest.approx([0.041, 0.064], abs=1e-3)
    assert two["iqm"] < 1e-5
    assert "finite_iqm" not in hundred
    lines = csv_rows("out/results.csv")
    assert [(line["population"], line["finite_num_agents"]) for line in lines] == [
        ("infinite", size) for size in ("2", "4", "")
    ]
    assert float(lines[0]["finite_exploitability"]) == pytest.approx(0.6019, abs=1e-4)
    assert float(csv_rows("out/summary.csv")[1]["finite_iqm"]) == four["finite_iqm"]
    for text in (terminal, page()):
        assert "Scores are for the infinite game" in text
        assert f"≥ {100 * two['finite_iqm']:.3f} % (2 agents)" in text


def test_one_who_joins_gets_the_regret_of_its_economy(capsys):
    write_sweep(mode="join", sizes=3)
    (row,) = run_json(capsys, *SWEEP)["summary"]
    assert row["finite_iqm"] == karma_agents.score(kg.solve(POOR), POOR, num_agents=3).relative_regret


def test_a_stored_run_that_lacks_the_score_is_kept_and_says_so(capsys, monkeypatch):
    write_sweep()
    run_json(capsys, *SWEEP)
    (path,) = Path("out/runs").glob("*.json")
    stored = json.loads(path.read_text(encoding="utf-8"))
    del stored["finite_score"]
    path.write_text(json.dumps(stored), encoding="utf-8")
    monkeypatch.setattr("karma_experiments.cli.running.run_locally", None)
    terminal, _ = run_text(capsys, *SWEEP)
    assert "(2 agents, 0 of 1 runs)" in terminal
    assert "did not compute it" in page()
    assert json.loads(path.read_text(encoding="utf-8")) == stored


def test_a_score_that_fails_loses_no_run_of_a_sweep(capsys, monkeypatch):
    no_finite_scores(monkeypatch)
    write_sweep()
    (row,) = run_json(capsys, *SWEEP)["summary"]
    assert (row["runs"], row["finite_runs"]) == (1, 0)
    assert "too large" in csv_rows("out/results.csv")[0]["finite_score_error"]
    assert "too large" in page()


def test_a_model_whose_environment_is_not_at_hand_stays_unverified_in_a_sweep(capsys):
    write_sweep(algorithm="from_file")
    document = run_json(capsys, *SWEEP)
    (line,) = csv_rows("out/results.csv")
    assert (line["verified"], line["finite_verified"]) == ("False", "False")
    assert document["summary"][0]["unverified_runs"] == 1
    assert "not verified" in page()


def test_the_suite_shows_the_score_of_a_small_economy(capsys):
    options = ("--quick", "--game", "paper", "--mode", "self_play", "--set", "num_agents=2", "--out", "out")
    terminal, _ = run_text(capsys, "suite", "own.py:nash", *options)
    assert float(csv_rows("out/results.csv")[0]["finite_exploitability"]) == pytest.approx(0.6019, abs=1e-4)
    for text in (terminal, page()):
        assert "Scores are for the infinite game" in text
        assert "≥ 30.9" in text


def test_train_keeps_its_ranking_and_adds_the_score_of_its_economy(capsys):
    terminal, _ = run_text(capsys, *TRAIN, "--mode", "self_play", "--set", "num_agents=2")
    policy = kg.load_policy("out/policy.npz")
    found = record()
    assert found["score"]["exploitability"] == karma_agents.score(policy, POOR).exploitability
    assert found["finite_score"]["exploitability"] == karma_agents.score(policy, POOR, num_agents=2).exploitability
    assert [line["bidder"] for line in csv_rows("out/results.csv") if line["finite_num_agents"]] == ["tabular_q"]
    for text in (terminal, page()):
        assert "Scores are for the infinite game" in text
        assert "Scores are for 2 agents" in text


@pytest.mark.parametrize("mode", ["join", "independent"])
def test_train_among_n_agents_is_ranked_there(mode, capsys):
    found = run_json(capsys, *TRAIN, "--mode", mode, "--agents", 2)
    assert (found["settings"]["num_agents"], found["score"]["num_agents"], found["population"]) == (2, 2, 2)
    assert found["infinite_score"]["num_agents"] is None
    assert "infinite_nash" in [row["bidder"] for row in found["ranking"]]


def test_train_on_a_graph_has_the_score_of_its_economy_alone(capsys):
    ring = ("--with", "mean_karma=1", "--with", "auction.matching=ring")
    found = run_json(capsys, *TRAIN, *ring, "--mode", "self_play", "--agents", 3)
    assert found["score"]["num_agents"] == 3
    assert "graph" in found["infinite_score_error"]
    _, notes = run_text(capsys, *TRAIN[:-2], *ring, "--mode", "self_play", "--set", "num_agents=3")
    assert "with --agents 3" in notes


def test_a_score_that_fails_loses_no_trained_bidder(capsys, monkeypatch):
    no_finite_scores(monkeypatch)
    found = run_json(capsys, *TRAIN, "--mode", "self_play", "--set", "num_agents=2")
    assert (found["finite_score_error"], found["score"]["num_agents"]) == ("too large", None)
    assert Path("out/policy.npz").exists()


def test_two_sizes_are_refused():
    assert "two sizes" in failure(*TRAIN, "--agents", 2, "--set", "num_agents=3")


def test_a_benchmark_among_n_agents(capsys):
    found = run_json(capsys, "benchmark", *TRAIN[1:], "--agents", 2)
    (row,) = [row for row in found["ranking"] if row["bidder"] == "tabular_q"]
    policy = kg.load_policy("out/policies/tabular_q.npz")
    assert found["settings"]["tabular_q"]["num_agents"] == 2
    assert row["regret"] == karma_agents.score(policy, POOR, num_agents=2).regret
    assert found["infinite_scores"][0]["regret"] == karma_agents.score(policy, POOR).regret


@pytest.mark.parametrize("command", ["train", "benchmark"])
def test_one_who_joins_n_agents_trains_among_their_equilibrium(command, capsys):
    run_json(capsys, command, *TRAIN[1:], "--agents", 2)
    policy = kg.load_policy("out/policies/tabular_q.npz")
    among_own = karma_agents.train(kg.solve(POOR, num_agents=2), "tabular_q", steps=5000)
    among_infinite = karma_agents.train(POOR, "tabular_q", steps=5000, settings={"num_agents": 2})
    assert np.array_equal(policy, among_own.policy)
    assert not np.array_equal(policy, among_infinite.policy)
