"""The guides of docs/architecture.md, followed to the letter in a copy of the source."""

import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import PAPER, ROOT

PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
PACKAGES = ("karma_gym", "agents/karma_agents", "experiments/karma_experiments")
COPY = Path("copy")


def apply_diff(diff):
    """Its first line names the file, and `@@` parts its hunks."""
    heading, body = diff.split("\n", 1)
    path = COPY / heading.removeprefix("--- ")
    source = path.read_text(encoding="utf-8")
    for hunk in body.split("@@\n"):
        lines = hunk.splitlines(keepends=True)
        before = "".join(line[1:] for line in lines if not line.startswith("+"))
        after = "".join(line[1:] for line in lines if not line.startswith("-"))
        assert source.count(before) == 1, f"{path} must hold this once: {before}"
        source = source.replace(before, after)
    path.write_text(source, encoding="utf-8")


def python(*arguments):
    """Run Python on the copy, and return what it prints."""
    folders = [str((COPY / package).parent.resolve()) for package in PACKAGES]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(folders), "OMP_NUM_THREADS": "1"}
    return subprocess.check_output([sys.executable, *arguments], env=variables, encoding="utf-8")


def follow(heading):
    """Make a section's changes, run its command, and return the command's results."""
    for package in PACKAGES:
        shutil.copytree(ROOT / package, COPY / package)
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    results = None
    for language, code in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
        if language == "python":
            name, source = code.split("\n", 1)
            (COPY / name.removeprefix("# ")).write_text(source, encoding="utf-8")
        elif language == "diff":
            apply_diff(code)
        else:
            _, *arguments = shlex.split(code)
            results = json.loads(python("-m", "karma_experiments", *arguments, "--json"))
    return results


def test_adding_a_learner():
    results = follow("Adding a learner")
    model = karma_agents.load_model("runs/qrdqn/model.zip")
    assert type(model).__name__ == "QRDQN"
    assert model.policy.n_quantiles == 4
    assert model.batch_size == 2048

    env = karma_agents.make_vec_env("paper", 1)
    untrained = type(model)("MlpPolicy", env, policy_kwargs=model.policy_kwargs, seed=0)
    untrained_regret = karma_agents.score(untrained, "paper").relative_regret
    assert results["score"]["relative_regret"] < 0.1 < untrained_regret
    assert python("-c", "import sys, karma_agents; print('torch' in sys.modules)").strip() == "False"


def test_adding_a_baseline():
    def thirds(observations):
        return np.ceil(observations[:, 0] * observations[:, 1] / 3)

    follow("Adding a baseline")
    kg.save_policy("mine.npz", karma_agents.policy_table(thirds, PAPER), PAPER)
    python("-m", "karma_experiments", "evaluate", "mine.npz", "--out", "runs/ranked")
    with Path("runs/ranked/results.csv").open(encoding="utf-8-sig") as file:
        regrets = {next(iter(row.values())): float(row["regret"]) for row in csv.DictReader(file) if row["regret"]}
    assert regrets["thirds"] == pytest.approx(regrets["mine"])


def test_adding_a_payment_rule():
    follow("Adding a payment rule")
    as_a_function = PAPER.replace(auction={"payment": lambda bids, won: (bids + 1) // 2 * won})
    script = "import karma_gym as kg; print(kg.Equilibrium.load('runs/half_bid/equilibrium.npz').mean_cost)"
    assert float(python("-c", script)) == pytest.approx(kg.solve(as_a_function).mean_cost)


def test_adding_an_observed_column():
    follow("Adding an observed column")
    script = """
import gymnasium, karma_agents, karma_gym as kg
game = kg.load_game("paper").replace(observes=["last_karma"])
for env in (gymnasium.make("karma_gym/Bidder-v0", game=game), kg.batched_env(game, 3, log="play"),
            gymnasium.make_vec("karma_gym/Bidder-v0", 2, game=game, num_agents=3)):
    seen, _ = env.reset(seed=0)
    for _ in range(5):
        before = seen
        seen, *_ = env.step(env.action_space.sample())
        assert seen in env.observation_space and (seen[..., 3] == before[..., 1]).all()
print(*kg.load_log("play").observed, karma_agents.score(lambda seen: seen[:, 0] * (seen[:, 3] // 2), game).estimated)
"""
    assert python("-c", script).split() == ["last_karma", "True"]


def test_the_map_has_every_folder_and_no_other():
    listed = set(re.findall(r"^\| `([\w/]+)` \|", PAGE, re.MULTILINE))
    folders = {
        file.parent.relative_to(ROOT).as_posix() for package in PACKAGES for file in (ROOT / package).rglob("*.py")
    }
    assert folders - listed - set(PACKAGES) == set()
    assert [folder for folder in listed if not (ROOT / folder).is_dir()] == []
