"""Record a release: `python tests/record_release.py tests/samples/COMMIT`, with it and its extras installed.

The tests run the same functions on today's code, and compare. So a case may be added here, but never changed.
"""

import contextlib
import importlib.util
import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np

import karma_agents
import karma_gym as kg
from karma_agents.marl import benchmarl_task
from surface import keywords, surface

GAME = """\
name = "sample"
mean_karma = 2
urgency_costs = [1, 4]

[[types]]
discount = 0.7
urgency = [0.6, 0.4]

[currency]
cap = 6
"""
SWEEP = """\
games = ["game.toml"]
algorithms = ["tabular_q", "pacing"]
modes = ["join", "self_play"]
seeds = [0]

[settings.tabular_q]
steps = 2000
snapshots = 2
num_agents = 2
"""


def frozen(preset):
    """A preset's settings, its spaces, and the states that a seed leads to."""
    # Given rivals need no equilibrium, and the spaces are the same.
    rivals = karma_agents.heuristics(preset)["random"]
    bidder = gymnasium.make("karma_gym/Bidder-v0", game=preset, num_agents=20, population=rivals)
    env = kg.parallel_env(preset, num_agents=20)
    seen, _ = env.reset(seed=3)
    for _ in range(20):
        halves = {agent: int(each["observation"][1]) // 2 for agent, each in seen.items()}
        seen, *_ = env.step({agent: half % bidder.action_space.n for agent, half in halves.items()})
    spaces = (bidder.observation_space, bidder.action_space, env.observation_space("agent_0"))
    return {
        "settings": kg.load_game(preset).model_dump(mode="json", exclude_none=True, exclude={"description"}),
        "spaces": [repr(space) for space in spaces],
        "states": env.state().astype(int).T.tolist(),
    }


def batched_episode(preset):
    """The batched environment's spaces, and the rewards and states that a seed leads to, across an autoreset."""
    env = kg.batched_env(preset, num_agents=6, num_envs=2, max_episode_steps=6)
    seen, _ = env.reset(seed=3)
    returns = np.zeros((2, 6))
    truncated_at = []
    for step in range(12):
        halves = seen[..., 1].astype(int) // 2
        seen, rewards, _, truncations, _ = env.step(halves % env.game.num_actions)
        returns += rewards
        if truncations.all():
            truncated_at.append(step)
    return {
        "spaces": [repr(space) for space in (env.single_observation_space, env.single_action_space)],
        "states": env.state().astype(int).tolist(),
        "truncated_at": truncated_at,
        "returns": returns.ravel().tolist(),
    }


def _thirds(observations):
    """A third of the balance, rounded up, when urgent."""
    urgency, karma, _ = observations.astype(int).T
    return np.where(urgency > 0, (karma + 2) // 3, 0)


def _frugal(observations, last_karma):
    """As `_thirds`, but it bids nothing just after its balance has fallen."""
    karma = observations[:, 1].copy()
    has_fallen = False if last_karma is None else karma < last_karma
    return np.where(has_fallen, 0, _thirds(observations)), karma


def _score(bidder, equilibrium, **options):
    return karma_agents.score(bidder, kg.Equilibrium.load(equilibrium), **options)


def _score_population(equilibrium, **options):
    agents = {"agent_0": _thirds, "agent_1": "model_based.npz"}
    return karma_agents.score_population(agents, kg.Equilibrium.load(equilibrium), **options)


SCORES = {
    "a table at rest": lambda: _score(karma_agents.heuristics("game.toml")["random"], "infinite.npz"),
    "a policy of model_based": lambda: _score("model_based.npz", "infinite.npz"),
    "a function from the endowment": lambda: _score(_thirds, "infinite.npz", start="endowment"),
    "an agent with memory": lambda: _score(karma_agents.Agent(_frugal, memory=True), "infinite.npz", seed=1),
    "a model with its statistics": lambda: _score("plain_maskable_ppo.zip", "infinite.npz"),
    "a preset with types": lambda: karma_agents.score(_thirds, "two_types"),
    "a preset with options": lambda: karma_agents.score(
        karma_agents.heuristics("five_routes")["all_in"], "five_routes"
    ),
    "exactly among 2": lambda: _score(_thirds, "exact.npz"),
    "exactly among 2, from the endowment": lambda: _score(_thirds, "exact.npz", start="endowment"),
    "sampled among 8": lambda: _score(_thirds, "sampled.npz", seed=1),
    "an agent with memory among 2": lambda: _score(karma_agents.Agent(_frugal, memory=True), "exact.npz", seed=1),
    "a population in the infinite game": lambda: _score_population("infinite.npz", finite=False),
    "a population from the endowment": lambda: _score_population("infinite.npz", finite=False, start="endowment"),
    "a population in its own economy": lambda: _score_population("exact.npz", finite=True),
}
"""At least one case for each way of scoring. They read the release's files from the current folder."""


def _write_samples():
    Path("game.toml").write_text(GAME, encoding="utf-8")
    kg.solve("game.toml").save("infinite.npz")
    kg.solve("game.toml", num_agents=2).save("exact.npz")
    kg.solve("game.toml", num_agents=8).save("sampled.npz")
    karma_agents.train("game.toml", "model_based", steps=20_000).save_policy("model_based.npz")
    plain = karma_agents.train("game.toml", "plain_maskable_ppo", steps=20_000)
    plain.save_model("plain_maskable_ppo.zip")
    plain.save_policy("plain_maskable_ppo.npz")
    if importlib.util.find_spec("benchmarl"):
        # BenchMARL pickles the task in each run's folder.
        Path("benchmarl_task.pkl").write_bytes(pickle.dumps(benchmarl_task("game.toml", 2, features=True)))

    Path("sweep.toml").write_text(SWEEP, encoding="utf-8")
    subprocess.run([sys.executable, "-m", "karma_experiments", "sweep", "sweep.toml", "--out", "sweep"], check=True)
    # The summaries are made anew from the runs.
    for summary in [*Path("sweep").glob("*.csv"), Path("sweep/report.html")]:
        summary.unlink()


def _write(name, table):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items()]
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record(folder):
    folder.mkdir()
    with contextlib.chdir(folder):
        _write("surface.json", surface(for_record=True))
        _write("keywords.json", keywords())
        _write("frozen.json", {preset: frozen(preset) for preset in kg.list_games()})
        _write("batched.json", {preset: batched_episode(preset) for preset in kg.list_games()})
        _write_samples()
        _write("scores.json", {name: score().to_dict() for name, score in SCORES.items()})


if __name__ == "__main__":
    record(Path(sys.argv[1]))
