"""The suite karma-v2: its command, its statistics and its stored results."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import failure, run_json
from karma_experiments.game_sets import SUITES
from karma_experiments.suite.figures import profile
from karma_experiments.suite.results import stored_results
from karma_experiments.suite.standings import ranked, standing
from karma_experiments.sweeps.run_table import Result
from karma_experiments.sweeps.runs import Run, perform
from karma_experiments.sweeps.statistics import median_interval
from karma_gym.nash import solver

OWN = """
import numpy as np

def learn(env, seed, steps, greed=1):
    env.reset(seed=seed)
    while env.total_steps < greed * steps:
        env.step(np.zeros(env.num_envs, int))
    return lambda seen: np.ceil(seen[:, 0] * seen[:, 1] / 2)

def untimed(env, seed):
    pass
"""
SMALL = ("--quick", "--game", "paper", "--mode", "join", "--workers", 1)


def results(by_game, algorithm="a"):
    return [
        Result(game, algorithm, "join", "", "tuned", seed, 1, 0.0, score, False)
        for game, scores in by_game.items()
        for seed, score in enumerate(scores)
    ]


def test_each_game_weighs_the_same_and_only_whole_entries_are_ranked():
    runs = results({"x": [1, 2, 9], "y": [4], "z": [7]}) + results({"x": [0]}, "partial")
    (group,) = ranked(runs, "relative_regret", ["x", "y", "z"])
    row = standing(group)
    assert [row[key] for key in ("median", "worst", "worst_game", "fewest_seeds", "most_seeds")] == [4, 7, "z", 1, 3]
    assert profile(group, np.array([0, 2, 4, 9])) == pytest.approx([0, 2 / 9, 5 / 9, 1])


def test_the_interval_covers_the_median_game_even_with_one_seed():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        low, high = median_interval(rng.normal(size=(10, 1)))
        covered.append(low < 0 < high)
    assert 0.88 < np.mean(covered) < 1


def test_a_users_algorithm_is_ranked_among_the_stored_results(capsys):
    Path("own.py").write_text(OWN, encoding="utf-8")
    rows = {row["algorithm"]: row for row in run_json(capsys, "suite", "own.py:learn", *SMALL)["summary"]}
    assert rows["learn (this run)"]["median"] == pytest.approx(rows["halving"]["median"], rel=1e-4)
    assert rows["tuned_rule"]["median"] < rows["halving"]["median"]
    report = Path("runs/suite/report.html").read_text(encoding="utf-8")
    assert report.count("<img") == 2
    assert "<td>learn (this run)</td><td>yours</td>" in report
    assert "its budget is 100,000" in failure("suite", "own.py:learn", *SMALL, "--set", "greed=2")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["own.py:untimed"], "must take (env, seed, steps)"),
        (["ppo", "--budget", "5"], "must be one of 100000"),
        (["ppo", "--game", "censi"], "not in karma-v2"),
        (["ppo", "--set", "steps=5"], "--budget"),
        (["own.py:learn", "--mode", "independent"], "join and self_play"),
    ],
)
def test_a_bad_request_is_refused_before_any_run(arguments, words):
    Path("own.py").write_text(OWN, encoding="utf-8")
    assert words in failure("suite", *arguments)
    assert not Path("runs").exists()


def test_a_run_that_brings_its_equilibrium_solves_nothing(monkeypatch):
    nash = kg.solve("paper")
    monkeypatch.setattr(solver, "_solved", {})
    monkeypatch.setattr(solver, "search", None)
    monkeypatch.setattr("karma_gym.nash.references.stored_reference", None)
    assert perform(Run(nash.game, "tabular_q", "join", 0, {"steps": 5000}, nash=nash)).record["score"]["certified"]


def test_independent_learners_in_a_sweep_and_on_the_command_line(capsys):
    Path("capped.json").write_text(
        json.dumps(kg.load_game("paper").replace(currency={"cap": 12}).to_dict()), encoding="utf-8"
    )
    Path("sweep.toml").write_text(
        "games = 'capped.json'\nalgorithms = 'tabular_q'\nmodes = 'independent'\nseeds = [0]\n"
        "[settings]\nsteps = 4000\nnum_agents = 2\ngroups = 2",
        encoding="utf-8",
    )
    (row,) = run_json(capsys, "sweep", "sweep.toml", "--workers", 1)["summary"]
    options = ("--algorithm", "tabular_q", "--mode", "independent", "--steps", 4000, "--set", "num_agents=2")
    options += ("--set", "groups=2")
    trained = run_json(capsys, "train", "capped.json", *options, "--out", "run")["score"]
    found = karma_agents.score_population(karma_agents.Policies.load("run/policy.npz"), "capped.json", finite=False)
    assert row["median"] == trained["relative_exploitability"] == found.relative_exploitability
    assert trained["regret"] is None


def test_a_stored_score_can_be_reproduced():
    (row,) = [each for each in stored_results() if each[:3] == ("random_1001", "tuned_rule", "join")]
    found = karma_agents.score(karma_agents.tuned_rule("random_1001"), "random_1001")
    assert found.relative_regret == pytest.approx(row.score, rel=1e-3)


def test_karma_v2_never_changes():
    games = [kg.load_game(name) for name in SUITES["karma-v2"]]
    kept = [game.model_dump(mode="json", exclude_defaults=True, exclude={"description"}) for game in games]
    assert (len(games), hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()[:16]) == (
        19,
        "152099d59338b453",
    )
