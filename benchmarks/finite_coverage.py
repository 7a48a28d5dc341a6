"""The sampled method against the exact one, on seeded games that are small enough for both.

Usage: python benchmarks/finite_coverage.py [FIRST_SEED LAST_SEED]
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import karma_agents
import karma_gym as kg
from karma_gym.economy.endowment import Start
from karma_gym.finite.exact.economy import ExactEconomy
from karma_gym.finite.exact.enumeration import IntractableError
from karma_gym.finite.profile import Profile
from karma_gym.finite.sampled.economy import SampledEconomy
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.solver import checked_budget, solve_quietly
from random_games import random_game

SEEDS = range(3000, 3150)
"""Fewer than a third of them give a game that is small enough. The method was developed on lower seeds."""
NEGLIGIBLE = 0.002
"""A gain below this share of the value is within a sampled figure's margin, so its share says little."""


class Case(NamedTuple):
    name: str
    profile: Profile
    start: Start
    exact: ExactEconomy


def _policy(game: kg.Game, name: str) -> np.ndarray:
    if name != "nash":
        return karma_agents.heuristics(game)[name]
    return solve_quietly(game, checked_budget(max_iterations=200)).policy


def cases(seeds: range) -> Iterator[tuple[int, Case]]:
    for seed in seeds:
        rng = np.random.default_rng([seed, 1])
        game = random_game(seed, max_karma=6, max_levels=3)
        agents = int(rng.integers(2, 5))
        policy = str(rng.choice(["nash", "nash", "halving", "random"]))
        start: Start = "endowment" if rng.random() < 0.25 else "steady_state"
        try:
            Profile(game, [_policy(game, "halving")] * agents)
            profile = Profile(game, [_policy(game, policy)] * agents)
            yield seed, Case(f"{agents} agents, {policy}, {start}", profile, start, ExactEconomy(profile))
        except (ValueError, IntractableError):  # Too few agents for the game, or too many for the exact method.
            continue


def _exact_gain(case: Case, deviations: list[np.ndarray]) -> float:
    """What the sampled method's tables really gain, free of its noise."""
    tables = [case.profile.table_of(agent) for agent in range(case.profile.num_agents)]
    gains = []
    for chain, focal in zip(case.exact.chains, case.exact.focal_agents, strict=True):
        problem = chain.problem(tables)
        own = problem.own_table(tables[focal])
        deviation = problem.own_table(np.stack([deviations[focal]] * case.profile.game.num_types))
        change = [problem.evaluate(problem.by_state(each)).values for each in (deviation, own)]
        gains.append(max(problem.start(own, case.start) @ (change[0] - change[1]), 0))
    return float(np.take(gains, case.exact.roles).mean())


def main(seeds: range) -> None:
    games = covered = gain_covered = past_bound = drifting = 0
    shares = []
    for seed, case in cases(seeds):
        games += 1
        exact = case.exact.evaluate(case.start)
        sampled = SampledEconomy(case.profile, case.start, seed).evaluate()
        found = _exact_gain(case, sampled.deviations)
        rounding = 1e-9 * abs(exact.mean_value)
        covers = abs(sampled.mean_value - exact.mean_value) <= sampled.value_margin + rounding
        excess = sampled.exploitability - exact.exploitability_upper_bound
        covered += covers
        gain_covered += abs(sampled.exploitability - found) <= sampled.exploitability_margin + rounding
        past_bound += excess > sampled.exploitability_margin + rounding
        drifting += not sampled.stationary
        if exact.relative_exploitability > NEGLIGIBLE:
            shares.append(found / exact.exploitability)
        print(
            f"{seed:5} {case.name:32} exact {exact.relative_exploitability:8.3%}"
            f" (at most {exact.exploitability_upper_bound / abs(exact.mean_value):8.2%})"
            f"  sampled {sampled.relative_exploitability:8.2%} ± {sampled.relative_exploitability_margin:.2%}"
            f"  its table {found / abs(exact.mean_value):8.3%}"
            f"{'' if covers else '  value missed'}{'' if sampled.stationary else '  drifting'}",
            flush=True,
        )
    print(f"The value's interval covers the exact value in {covered} of {games} games. {drifting} were still drifting.")
    print(f"The gain's interval covers its table's exact gain in {gain_covered}.")
    print(f"The gain passes the upper bound by more than its margin in {past_bound}.")
    print(
        f"Of the {len(shares)} gains above {NEGLIGIBLE:.1%}, sampling finds at least 90 % in "
        f"{sum(share >= 0.9 for share in shares)}: "
        f"{np.median(shares):.1%} in the median, and {min(shares):.1%} at worst."
    )


if __name__ == "__main__":
    with single_threaded():
        main(range(int(sys.argv[1]), int(sys.argv[2]) + 1) if sys.argv[1:] else SEEDS)
