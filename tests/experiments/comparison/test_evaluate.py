"""`karma-gym evaluate` and `compare`: any agent, with its flags wherever its score goes."""

import contextlib
import csv
import json
import re
import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import karma_agents
import karma_experiments
import karma_gym as kg
from helpers import PAPER, failure, run_json
from karma_experiments.cli import main
from karma_experiments.cli.bidders import leading_game, named_policy, names

CODE = """
import gymnasium, karma_agents

def halving(seen):
    return seen[:, 0] * ((seen[:, 1] + 1) // 2)

def remembering():
    return karma_agents.Agent(lambda seen, state: (halving(seen), state), memory=True)

def late(seen):
    return 28 * (seen[:, 1] >= 80) + (seen[:, 1] < 12) * halving(seen)

def broken(seen):
    raise KeyError("oops")

def shifted(env):
    return gymnasium.wrappers.TransformObservation(env, lambda seen: (seen + 0.5) / 10, env.observation_space)

def stacked():
    from stable_baselines3.common.vec_env import VecFrameStack
    return VecFrameStack(karma_agents.make_vec_env("paper", 1), 2)
"""


@pytest.fixture(autouse=True)
def _users_code(_in_scratch_folder):
    Path("mine.py").write_text(CODE, encoding="utf-8")


def saved(name, env, kind=PPO):
    model = kind("MlpPolicy", env, gamma=0.8, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(16)
    model.save(name)
    return model


def by_name(document):
    return {row["bidder"]: row for row in document["ranking"]}


def test_flags_go_wherever_the_score_goes(capsys, monkeypatch):
    saved("model.zip", karma_agents.make_vec_env("paper", 2))
    monkeypatch.setattr("karma_agents.scoring.adaptive_table.MOST_BALANCES", 70)
    with contextlib.suppress(SystemExit):
        main(["evaluate", "mine.py:remembering", "mine.py:late", "model.zip", "--episodes", "200", "--out", "out"])
    terminal, page = capsys.readouterr().out, Path("out/report.html").read_text(encoding="utf-8")
    rows = by_name(json.loads(Path("out/run.json").read_text(encoding="utf-8")))
    table = {row["bidder"]: row for row in csv.DictReader(Path("out/results.csv").read_text("utf-8-sig").splitlines())}
    for name, field, raised, words in [
        ("remembering", "estimated", True, "estimated"),
        ("late", "settled", False, "not settled"),
        ("model", "known_game", False, "game unknown"),
    ]:
        assert (rows[name][field], rows["nash"][field], table[name][field]) == (raised, not raised, str(raised))
        assert re.search(rf"^ *{name} .*{words}", terminal, re.MULTILINE)
        assert re.search(rf"<tr><td>{name}<.*{words}", page)
    interval = f"± {100 * rows['remembering']['relative_regret_margin']:.3f} %"
    assert interval in terminal
    assert interval in page
    assert f"± {100 * rows['remembering']['relative_exploitability_margin']:.3f} %" in page
    assert not Path("out/policies/remembering.npz").exists()


def test_statistics_and_masks_are_handed_over(capsys):
    env = VecNormalize(karma_agents.make_vec_env("paper", 2))
    model = saved("model.zip", env, MaskablePPO)
    env.save("statistics.pkl")
    assert "--vec-normalize" in failure("evaluate", "model.zip")
    assert "one for each" in failure("evaluate", "model.zip", "model.zip", "--vec-normalize", "statistics.pkl")
    rows = by_name(run_json(capsys, "evaluate", "model.zip", "--vec-normalize", "statistics.pkl", "--no-masks"))
    assert rows["model"]["regret"] == karma_agents.score(karma_agents.Agent(model, use_masks=False)).regret
    assert rows["model"]["regret"] != karma_agents.score(model).regret


@pytest.mark.parametrize(("flag", "function"), [("--wrappers", "shifted"), ("--env", "stacked")])
def test_wrappers_are_handed_over(flag, function, capsys):
    make = runpy.run_path("mine.py")[function]
    model = saved("model.zip", make() if flag == "--env" else make(gymnasium.make("karma_gym/Bidder-v0")))
    assert flag in failure("evaluate", "model.zip")
    options = [flag, f"mine.py:{function}", "--deterministic", "--episodes", 100]
    expected = karma_agents.score(karma_agents.Agent(model, deterministic=True), episodes=100)
    assert by_name(run_json(capsys, "evaluate", "model.zip", *options))["model"]["regret"] == expected.regret


def test_the_game_may_come_first_and_be_changed(capsys):
    document = run_json(capsys, "evaluate", "paper_society", "halving", "--with", "mean_karma=3")
    assert (document["game"]["name"], document["game"]["mean_karma"]) == ("paper_society", 3)
    assert "name a bidder" in failure("evaluate", "paper")
    assert "mine.py:broken failed: KeyError" in failure("evaluate", "mine.py:broken")


def test_a_saver_is_simulated_past_the_usual_balances():
    assert named_policy("mine.py:late", PAPER)[0, 0, -1, 28] == 1


def test_bidders_with_names_in_any_script_are_kept_apart():
    tables = karma_agents.heuristics(PAPER)
    bidders = {"甲": tables["halving"], "乙": tables["all_in"], "_かるま": tables["random"]}
    scores = karma_experiments.compare(bidders, out="out")
    assert (scores["甲"], scores["乙"]) == (scores["halving"], scores["all_in"])
    for name in ("甲", "乙"):
        np.testing.assert_allclose(kg.load_policy(f"out/policies/{name}.npz"), bidders[name])
    assert names(["甲.npz", "乙.npz"]) == ["甲", "乙"]
    assert len(set(names(["a.npz", "a.zip", "a_1.npz"]))) == 3
    with pytest.raises(ValueError, match="baseline"):
        karma_experiments.compare({"nash": tables["halving"]})


def test_a_generated_game_may_come_first():
    assert leading_game(["random_1003", "halving"]) == ("random_1003", ["halving"])
    assert leading_game(["random", "halving"]) == (None, ["random", "halving"])
