"""A step with options, as a ratio to its random draws.

Usage: python benchmarks/options_step.py
"""

from collections.abc import Callable, Iterator

import numpy as np

import karma_gym as kg
from perf import Row, seconds

AGENTS = 100_000


def options() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    draws: dict[str, Callable[[], object]] = {
        # Who travels, and the next urgency.
        "five_routes": lambda: (rng.random(AGENTS), rng.random(AGENTS)),
        # The order of ties, who gets the odd units of Karma, and the next urgency.
        "bottleneck": lambda: (rng.permutation(AGENTS), rng.permutation(AGENTS), rng.random(AGENTS)),
    }
    for name, bare in draws.items():
        economy = kg.Economy(name, AGENTS, seed=0)
        actions = rng.integers(economy.game.num_actions, size=AGENTS)
        step, drawn = seconds(lambda: economy.step(actions), bare, rounds=200)  # noqa: B023
        details = f"{1e9 * step / AGENTS:.0f} ns an agent"
        yield Row(f"Economy.step, {name}, over its bare draws", step / drawn, "<=", 5, details)


if __name__ == "__main__":
    for row in options():
        print(row)
