"""How often the search for a Markov perfect equilibrium converges, among agents who see every balance.

Usage: python benchmarks/balances_coverage.py [FIRST_SEED [GAMES]]

It solves `paper` among 2, 3 and 4 agents, and then the first generated games that can be solved among 3. Each result
is scored anew through its `probabilities`, and a false claim of convergence makes the exit code 1.
"""

import itertools
import sys
import time
from collections import Counter
from typing import NamedTuple

import karma_gym as kg
from karma_gym.finite.exact.markov_solver import solve_markov
from karma_gym.nash.budget import Budget
from karma_gym.nash.informed.markov_equilibrium import TOLERANCE

FIRST_SEED = 2000
"""The search was tuned on `paper` and on seeds below 100."""
GAMES = 20
AGENTS = 3
TIME_LIMIT = 60.0


class Result(NamedTuple):
    converged: bool
    is_false_claim: bool
    seconds: float


def solved(name: str, agents: int) -> Result:
    game = kg.load_game(name).replace(observes=["balances"])
    began = time.process_time()
    nash = solve_markov(game, agents, Budget(seconds=TIME_LIMIT))
    seconds = time.process_time() - began
    at_rest, from_endowment = (
        kg.finite.evaluate(game, nash, agents, start=start, method="exact").relative_exploitability
        for start in ("steady_state", "endowment")
    )
    print(
        f"{name:12} {agents} agents {len(nash.balances):5} states {nash.iterations:6} iterations {seconds:5.1f} s"
        f"  at rest {at_rest:.3%}  from the endowment {from_endowment:.3%}"
        f"{'' if nash.converged else f'  not converged: {nash.stopped_because}'}",
        flush=True,
    )
    return Result(nash.converged, nash.converged and max(at_rest, from_endowment) > TOLERANCE, seconds)


def main(first_seed: int = FIRST_SEED, games: int = GAMES) -> int:
    of_paper = [solved("paper", agents) for agents in (2, 3, 4)]
    results: list[Result] = []
    refusals: Counter[str] = Counter()
    seeds = itertools.count(first_seed)
    while len(results) < games:
        try:
            results.append(solved(f"random_{next(seeds)}", AGENTS))
        except ValueError as error:
            refusals[str(error)] += 1
    for reason, count in refusals.most_common():
        print(f"{count:3} were refused: {reason}")
    false_claims = sum(each.is_false_claim for each in of_paper + results)
    print(
        f"{sum(each.converged for each in results)} of {games} generated games converged within {TIME_LIMIT:g} s each. "
        f"The slowest took {max(each.seconds for each in results):.1f} s of CPU time. False claims: {false_claims}."
    )
    return int(false_claims > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
