"""How much of the exact gain sampling finds, where agents see others' balances. Figures are in % of the value.

Usage: python benchmarks/finite_informed.py
"""

import time
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import karma_gym as kg
from karma_gym.finite.exact.markov_solver import solve_markov
from karma_gym.game.observations import chances_of_table
from karma_gym.nash.rival.evaluate import rival_self_play
from karma_gym.nash.rival.solver import solve_rival

MANY = 200
"""Among this many agents, the infinite game gives the exact figure."""


class Case(NamedTuple):
    name: str
    game: kg.Game
    policy: Any
    num_agents: int


def blend(game: kg.Game, equilibrium: Any, share: float) -> SimpleNamespace:
    """A bidder near an informed equilibrium, which makes this share of its bids as the blind one does."""
    blind = chances_of_table(game, kg.solve(game.blind).policy)
    return SimpleNamespace(
        probabilities=lambda seen: (1 - share) * equilibrium.probabilities(seen) + share * blind(seen)
    )


def cases() -> Iterator[Case]:
    paper = kg.load_game("paper")
    rival = paper.replace(observes=["rival_balance"])
    yield Case("the blind equilibrium", rival, kg.solve(paper), MANY)
    yield Case("the informed equilibrium", rival, solve_rival(rival), MANY)
    yield Case("near it", rival, blend(rival, solve_rival(rival), 0.15), MANY)
    balances = paper.replace(observes=["balances"])
    for agents in (2, 3, 4):
        yield Case("the infinite game's equilibrium", balances, kg.solve(paper), agents)
    markov = solve_markov(balances, 3)
    yield Case("the blind equilibrium", balances, kg.solve(paper, num_agents=3), 3)
    yield Case("the informed equilibrium", balances, markov, 3)
    yield Case("near it", balances, blend(balances, markov, 0.3), 3)


def exact_gain(case: Case) -> float:
    if case.num_agents < MANY:
        return kg.finite.evaluate(case.game, case.policy, case.num_agents, method="exact").relative_exploitability
    is_blind = isinstance(case.policy, kg.Equilibrium)
    chances = chances_of_table(case.game, case.policy.policy) if is_blind else case.policy.probabilities
    state = rival_self_play(case.game, chances)
    return state.exploitability / abs(state.mean_value)


if __name__ == "__main__":
    print("| observes | agents | policy | exact | sampled | seconds |\n|---|--:|---|--:|--:|--:|")
    for case in cases():
        began = time.process_time()
        found = kg.finite.evaluate(case.game, case.policy, case.num_agents, method="sampled")
        seconds = time.process_time() - began
        print(
            f"| {', '.join(case.game.observes or ())} | {case.num_agents} | {case.name} | {100 * exact_gain(case):.2f} "
            f"| {100 * found.relative_exploitability:.2f} ± {100 * found.relative_exploitability_margin:.2f} "
            f"| {seconds:.0f} |",
            flush=True,
        )
