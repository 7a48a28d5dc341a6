"""`score` and `karma-gym evaluate` give every kind of bidder the same figures, and each doubt warns once."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

import karma_agents
import karma_gym as kg
from helpers import PAPER, csv_rows, run_json, run_text
from karma_experiments.output.records import plain

SMALL = PAPER.replace(mean_karma=2, types=[{"discount": 0.6, "urgency": [0.5, 0.5]}])
CODE = """
import karma_agents

def halving(seen):
    return seen[:, 0] * ((seen[:, 1] + 1) // 2)

def remembering():
    def act(seen, before):
        return (seen[:, 0] if before is None else before), seen[:, 0]
    return karma_agents.Agent(act, memory=True)
"""


def table():
    kg.save_policy("bidder.npz", karma_agents.heuristics(SMALL)["random"], SMALL)
    return "bidder.npz", "bidder.npz"


def finite_equilibrium():
    nash = kg.solve(SMALL, num_agents=2)
    nash.save("bidder.npz")
    return nash, "bidder.npz"


def independent_learners():
    tables = karma_agents.heuristics(SMALL)
    policies = karma_agents.Policies(SMALL, np.stack([tables["halving"], tables["all_in"]]), np.arange(2))
    policies.save("bidder.npz")
    return policies, "bidder.npz"


def function():
    Path("mine.py").write_text(CODE, encoding="utf-8")
    return runpy.run_path("mine.py")["halving"], "mine.py:halving"


def with_memory():
    Path("mine.py").write_text(CODE, encoding="utf-8")
    return runpy.run_path("mine.py")["remembering"](), "mine.py:remembering"


def model():
    PPO("MlpPolicy", karma_agents.make_vec_env(SMALL, 2), seed=0).save("bidder.zip")
    return "bidder.zip", "bidder.zip"


def pacing():
    return karma_agents.pacing(SMALL), "pacing"


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        *((kind, "inf") for kind in (table, finite_equilibrium, independent_learners, with_memory, model, pacing)),
        *((kind, "2") for kind in (function, independent_learners)),
    ],
)
def test_the_command_gives_the_figures_of_score(kind, size, capsys):
    bidder, reference = kind()
    overrides = ["--with", "mean_karma=2", "--with", "types[0].discount=0.6", "--with", "types[0].urgency=[0.5,0.5]"]
    document = run_json(capsys, "evaluate", reference, *overrides, "--agents", size, "--seed", 3)
    (name,) = document["bidders"]
    (row,) = [row for row in document["ranking"] if row.pop("bidder") == name]
    assert row == plain(karma_agents.score(bidder, SMALL, num_agents=float(size), seed=3).to_dict())


def test_a_doubt_warns_once_and_at_the_callers_line():
    def never_bidding(seen):
        return np.zeros(len(seen))

    with pytest.warns(kg.ConvergenceWarning):
        rough = kg.solve(PAPER, max_iterations=8)
    agents = {f"agent_{number}": never_bidding for number in range(3)}
    with pytest.warns(kg.ConvergenceWarning, match="not certified") as caught:
        found = karma_agents.score_population(agents, rough, finite=False)
    assert [each.filename for each in caught] == [__file__]
    assert not found.certified


def test_the_file_of_a_small_economy_warns_as_its_equilibrium_does():
    _, path = finite_equilibrium()
    with pytest.warns(UserWarning, match="economy of 2 agents"):
        karma_agents.score(path, SMALL)


def test_infinitely_many_agents_are_the_infinite_game():
    nash = kg.solve(SMALL, num_agents=np.inf)
    assert nash.num_agents is None
    assert kg.exploitability(SMALL, nash.policy, num_agents=np.inf) == kg.exploitability(SMALL, nash.policy)


def test_a_ranking_says_whose_each_learner_is_and_how_long_it_trained(capsys):
    printed, _ = run_text(capsys, "benchmark", "--algorithm", "tabular_q", "--steps", 40_960, "--out", "out")
    (row,) = [row for row in csv_rows("out/results.csv") if row["bidder"] == "tabular_q"]
    assert (row["learner"], int(row["steps"])) == ("ours, tabular", pytest.approx(40_960, rel=0.05))
    assert f"tabular_q ours, tabular {int(row['steps']):,}" in printed
    assert "halving - -" in printed
    assert "ours, tabular" in Path("out/report.html").read_text(encoding="utf-8")
