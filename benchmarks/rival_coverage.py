"""How often the solver converges when agents see the rival's balance, on generated games in pairs.

Each claim of convergence is checked twice: by scoring the policy in the steady state that it reaches from the
endowment, and by a simulation. The solver was tuned on `paper` and on the games below `random_100`.

Usage: python benchmarks/rival_coverage.py [FIRST_SEED [GAMES [TIME_LIMIT]]]
"""

import sys
import time
from collections.abc import Iterator
from itertools import count, islice

import karma_gym as kg
from karma_gym.nash.informed.rival_equilibrium import TOLERANCE, RivalEquilibrium
from karma_gym.nash.rival.evaluate import rival_self_play
from karma_gym.nash.rival.solver import solve_rival
from karma_gym.nash.solver import checked_budget

DEFAULTS = (2000, 20, 60)
"""The first seed, the number of games, and the seconds that each may take."""
COST_TOLERANCE = 0.03
"""Relative to the cost. It leaves room for the noise of a simulation in which high costs are rare."""


def games_in_pairs(first_seed: int) -> Iterator[kg.Game]:
    for seed in count(first_seed):
        game = kg.random_game(seed)
        if game.auction.participants == 2:
            yield game.replace(observes=["rival_balance"])


def claim_holds(found: RivalEquilibrium) -> tuple[bool, str]:
    again = rival_self_play(found.game, found.probabilities)
    played = kg.simulate(found.game, found, num_agents=5_000, epochs=200, seed=0, start=found)
    cost_error = played.mean_cost / found.mean_cost - 1
    holds = again.stationary and again.relative_exploitability <= TOLERANCE and abs(cost_error) <= COST_TOLERANCE
    return holds, f"scored afresh {again.relative_exploitability:.4%}, simulated cost {cost_error:+.2%}"


def main(first_seed: int, games: int, time_limit: int) -> None:
    converged = false_claims = 0
    for game in islice(games_in_pairs(first_seed), games):
        began = time.process_time()
        found = solve_rival(game, checked_budget(time_limit=time_limit))
        line = f"{game.name}, {time.process_time() - began:.1f} s of CPU: {found.message}"
        if found.converged:
            holds, checks = claim_holds(found)
            converged += 1
            false_claims += not holds
            line += f"; {checks}"
        print(line, flush=True)
    print(f"{converged} of {games} converged within {time_limit} s each, with {false_claims} false claims")


if __name__ == "__main__":
    given = tuple(map(int, sys.argv[1:]))
    main(*given, *DEFAULTS[len(given) :])
