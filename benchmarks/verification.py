"""What it costs to check a table against the agent's own play, in several kinds of environment.

Usage: python benchmarks/verification.py
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import karma_agents
import karma_gym as kg
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import table_rows
from karma_agents.toolkit import assess
from karma_gym.game.observations import KARMA, URGENCY
from karma_gym.wrappers import BalanceFeatures, BalanceFeaturesParallel
from perf import Row

BIDDER = "karma_gym/Bidder-v0"
MOST_SECONDS = 1


def seconds(call: Callable[[], object]) -> float:
    """Of the processor's time, which a busy machine distorts less than the clock's."""
    start = time.process_time()
    call()
    return time.process_time() - start


def check_and_score(agent: Any, nash: kg.Equilibrium) -> tuple[float, float]:
    """The time of the check, and that of a score without it. A reader checks its first table alone."""
    reader = Reader(agent, nash.game)
    rows = table_rows(nash.game)
    checked = seconds(lambda: reader.table(rows, among=nash))
    unchecked = seconds(lambda: reader.table(rows, among=nash))
    return checked - unchecked, seconds(lambda: assess(reader, nash))


def model(env: Any) -> MaskablePPO:
    return MaskablePPO("MlpPolicy", env, n_steps=64, seed=0)


def agents() -> Iterator[tuple[str, Any, str]]:
    """A label, an agent and its game."""
    yield "a function", lambda seen: seen[:, URGENCY] * (seen[:, KARMA] // 2), "paper"
    yield "a model from train", karma_agents.train("paper", steps=1).model, "paper"
    yield "one Bidder-v0", model(gymnasium.make(BIDDER)), "paper"
    yield "SB3's 8, with features", model(make_vec_env(BIDDER, 8, wrapper_class=BalanceFeatures)), "paper"
    yield "SB3's 64", model(make_vec_env(BIDDER, 64)), "paper"
    yield "our 256, VecNormalize", model(VecNormalize(karma_agents.make_vec_env("paper", 256))), "paper"
    parallel = BalanceFeaturesParallel(kg.parallel_env("paper", 200))
    yield "PettingZoo's 200, with features", model(karma_agents.from_parallel_env(parallel)), "paper"
    for game in ("patient", "bottleneck"):
        yield f"our 64, in {game}", model(karma_agents.make_vec_env(game, 64)), game


def main() -> None:
    for label, agent, game in agents():
        nash = kg.solve(game)
        rounds = [check_and_score(agent, nash) for _ in range(3)]
        check, rest = map(min, zip(*rounds, strict=True))
        details = f"{check / rest:.1f} times the rest of the score"
        print(Row(f"verification, {label}, seconds", check, "<=", MOST_SECONDS, details), flush=True)


if __name__ == "__main__":
    main()
