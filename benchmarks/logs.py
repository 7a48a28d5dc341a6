"""Logs: what writing and scoring one costs, and how near its scores are to the exact ones.

Usage: python benchmarks/logs.py [speed] [accuracy]
"""

import math
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import karma_agents
import karma_gym as kg
from karma_gym.economy.play import TableBidder
from karma_gym.game.observations import own_state
from perf import Row, peak_megabytes, seconds

SEEDS = 40


def noisy_rule() -> np.ndarray:
    """It halves its balance when urgent, but bids at random one time in ten."""
    rules = karma_agents.heuristics("paper")
    return 0.9 * rules["halving"] + 0.1 * rules["random"]


def write_log(folder: str, table: np.ndarray, agents: int, envs: int, steps: int, seed: int) -> None:
    env = kg.batched_env("paper", agents, envs, max_episode_steps=None, log=folder)
    bidder = TableBidder(env.game, table)
    rng = np.random.default_rng([seed, 1])
    seen, _ = env.reset(seed=seed)
    for _ in range(steps):
        urgency, karma, types = own_state(seen)
        seen, *_ = env.step(bidder.bids(types, urgency, karma, rng))
    env.close()


def cost_of_writing() -> Row:
    def play(env: object) -> None:
        for _ in range(512):  # Four whole parts.
            env.step(actions)

    actions = np.random.default_rng(0).integers(4, size=(1024, 8))
    with tempfile.TemporaryDirectory() as folder:
        envs = [kg.batched_env("paper", 8, 1024, max_episode_steps=None, log=log) for log in (None, folder)]
        for env in envs:
            env.reset(seed=0)
        plain, logged = seconds(*(partial(play, env) for env in envs), rounds=5)
    return Row("batched step with a log, over one without", logged / plain, "<=", 2, f"{1e6 * logged / 512:.0f} µs")


def speed() -> Iterator[Row]:
    yield cost_of_writing()
    taken = {}
    for rows in (10**6, 10**7):
        with tempfile.TemporaryDirectory() as folder:
            write_log(folder, noisy_rule(), 1000, 10, rows // 10_000, seed=0)
            kg.load_log(folder).to_csv(f"{folder}/play.csv")
            for form, arguments in (("folder", (folder,)), ("CSV", (f"{folder}/play.csv", "paper"))):
                code = f"import karma_agents, math\nkarma_agents.score(kg.load_log(*{arguments}), num_agents=math.inf)"
                start = time.perf_counter()
                memory = peak_megabytes(code)
                taken[form, rows] = time.perf_counter() - start
                if rows == 10**6:
                    yield Row(f"load and score a million rows, {form}, seconds", taken[form, rows], "<=", 10)
                else:
                    growth = taken[form, rows] / taken[form, 10**6]
                    yield Row(f"ten million rows, over a million, {form}", growth, "<=", 12)
                    yield Row(f"ten million rows, {form}, MB", memory, "<=", 2000)


def scores_of_logs(table: np.ndarray, size: float, seeds: int) -> list[karma_agents.Score]:
    """Each from 100,000 agent-steps."""
    agents, envs, steps = (1000, 1, 100) if size == math.inf else (int(size), 100, round(1000 / size))
    scores = []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            write_log(folder, table, agents, envs, steps, seed)
            scores.append(karma_agents.score(kg.load_log(folder), num_agents=size))
    return scores


def accuracy() -> Iterator[Row]:
    for size in (3, math.inf):
        for name, table, seeds in (("noisy rule", noisy_rule(), SEEDS), ("Nash", kg.solve(num_agents=size).policy, 5)):
            exact = karma_agents.score(table, num_agents=size).relative_exploitability
            scores = scores_of_logs(table, size, seeds)
            errors = np.array([each.relative_exploitability - exact for each in scores])
            margins = np.array([each.relative_exploitability_margin for each in scores])
            flagged = sum(each.estimated or not each.settled for each in scores)
            what = f"{name}, {size} agents"
            print(f"{what}: exact {exact:.2%}; mean margin {100 * margins.mean():.3f}; {flagged} of {seeds} flagged")
            details = f"bias {100 * errors.mean():+.3f}; {np.sum(abs(errors) <= 0.002)} of {seeds} within 0.2"
            yield Row(f"{what}: worst error, points", 100 * abs(errors).max(), "<=", 0.2, details)
            if seeds == SEEDS:
                yield Row(f"{what}: intervals that cover, of {SEEDS}", (abs(errors) <= margins).sum(), ">=", 34)


if __name__ == "__main__":
    for section in (speed, accuracy):
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            for row in section():
                print(row, flush=True)
