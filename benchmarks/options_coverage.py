"""Solve `five_routes` and `bottleneck` over a grid, and check each certificate by plain loops and by simulation.

Usage: python benchmarks/options_coverage.py [GAME]
"""

import itertools
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import karma_gym as kg

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from plain_model import PlainModel

DISCOUNTS = (0.8, 0.95, 0.99)
URGENCIES = {
    # Costs, and their chances. Each game's first are its own.
    "five_routes": [((np.arange(8) + 0.5) / 4, [0.125] * 8), ([0.5, 3], [0.8, 0.2]), ([0.5, 1, 1.5], [0.3, 0.4, 0.3])],
    "bottleneck": [([1, 6], [0.8, 0.2]), ([1, 3], [0.5, 0.5]), ([1, 3, 10], [0.6, 0.3, 0.1])],
}
MEAN_KARMA = {"five_routes": (10, 96, 200), "bottleneck": (3, 5, 10, 20)}
AGENTS = 200_000


class Checks(NamedTuple):
    regret: float
    """By plain loops, over the certificate's limit."""
    drift: float
    """By plain loops."""
    flows: float
    """The largest gap to a simulation's."""
    cost: float
    """The relative gap to a simulation's."""


LIMITS = Checks(regret=1, drift=1e-6, flows=0.002, cost=0.005)


def games(name: str) -> Iterator[tuple[str, kg.Game]]:
    for discount, (costs, chances), karma in itertools.product(DISCOUNTS, URGENCIES[name], MEAN_KARMA[name]):
        costs, types = list(map(float, costs)), [{"discount": discount, "urgency": chances}]
        words = f"{name}, discount {discount}, costs {costs[0]:g} to {costs[-1]:g}, mean Karma {karma}"
        yield words, kg.load_game(name).replace(mean_karma=karma, urgency_costs=costs, types=types)


def checks(nash: kg.Equilibrium) -> Checks:
    game, certificate, (balances, actions) = nash.game, nash.certificate, nash.policy.shape[2:]
    more_bids = 2 * game.num_options * game.auctioned.any()
    plain = PlainModel(game, nash.policy, nash.distribution, balances + 50, actions + more_bids)
    limit = min(1e-5 * certificate.stakes[0], 1e-6 * game.costs.max() * certificate.longest_delay)
    run = kg.simulate(game, nash.policy, AGENTS, 20, seed=0, start=nash, burn_in=10)
    gaps = abs(run.flows - nash.flows).max(), abs(run.mean_cost / nash.mean_cost - 1)
    return Checks(plain.regrets(nash.policy)[0] / limit, plain.drift(), *gaps)


def in_words(found: Checks) -> str:
    return ", ".join(f"{name} {value:.2g}" for name, value in found._asdict().items())


def covered(name: str) -> bool:
    times, found, optimum = [], [], kg.yardsticks(name).optimum.flows
    for words, game in games(name):
        start = time.process_time()
        nash = kg.solve(game, cache=False, time_limit=300)
        times.append(time.process_time() - start)
        line = f"{words}: {times[-1]:.1f} s, {nash.message}"
        if nash.converged:
            found.append(checks(nash))
            line += f", {abs(nash.flows - optimum).max():.4f} from the optimum's flows; {in_words(found[-1])}"
        print(line, flush=True)
    worst = Checks(*np.max(found, axis=0)) if found else LIMITS
    print(f"{name}: certified {len(found)} of {len(times)}; median {np.median(times):.1f} s, most {max(times):.0f} s")
    print(f"at worst: {in_words(worst)}")
    return len(found) == len(times) and bool(np.all(np.array(worst) <= LIMITS))


if __name__ == "__main__":
    warnings.simplefilter("ignore", kg.ConvergenceWarning)
    if failed := [name for name in sys.argv[1:] or URGENCIES if not covered(name)]:
        raise SystemExit(f"a game is not certified, or a check disagrees, in {' and '.join(failed)}")
