"""The search for an equilibrium on the joint chain, by mirror descent with exact policy gradients."""

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.finite.exact.best_response import observed_action_values
from karma_gym.finite.exact.economy import ExactEconomy
from karma_gym.finite.profile import Profile
from karma_gym.finite.search import ScoredPolicy, Search, largest_stakes, trembling
from karma_gym.game.actions import affordable
from karma_gym.game.policy import Policy, fitted
from karma_gym.nash.iterative.magnetic_mirror_descent import MagneticMirrorDescent, Rates

_RATES = (
    Rates(step=60, pull=0.002, magnet=0.02, optimism=1),
    Rates(step=25, pull=0.006, magnet=0.02, optimism=1),
    Rates(step=10, pull=0.01, magnet=0.02, optimism=1),
    Rates(step=4, pull=0.025, magnet=0.01, optimism=1),
    Rates(step=1.5, pull=0.06, magnet=0.005, optimism=1),
)
"""From bold to cautious. The fewer the agents, the more each reacts to the others, and the more caution it takes."""
_CHECK_EVERY = 50
_PATIENCE = 5
"""The next rates take over once this many checks in a row have not cut the exploitability by a fifth."""
_GOAL_OF_TWO = 2e-6
_GOAL = 1e-3
"""Between two agents little is hidden. Among more, a table far from the equilibrium often keeps a small gain."""
_MOST_ITERATIONS = 6000
_MOST_WORK = 5e8
"""Iterations times the cases of the chains, which is about half a minute."""


def _action_values(economy: ExactEconomy, profile: Profile, policy: Policy) -> Floats:
    """Q of `policy` against itself. Roles of one type count by their agents' visits."""
    totals = np.zeros(policy.shape)
    visits = np.zeros(policy.shape[:3])
    for chain, focal, size in zip(economy.chains, economy.focal_agents, np.bincount(economy.roles), strict=True):
        problem = chain.problem([policy] * profile.num_agents)
        table = problem.own_table(policy)
        evaluated = problem.evaluate(problem.by_state(table))
        action_values, seen = observed_action_values(problem, evaluated, problem.start(table, "steady_state"))
        totals[profile.types[focal], :, : problem.balances] += size * seen[..., None] * action_values
        visits[profile.types[focal], :, : problem.balances] += size * seen
    return totals / np.where(visits > 0, visits, 1)[..., None]


def search_exactly(economy: ExactEconomy, profile: Profile, search: Search) -> None:
    """Improve on the profile's one table. `economy` must let the rivals take any action."""
    _descend(economy, profile, search)
    assert search.best is not None
    policy = search.best.policy
    search.best = ScoredPolicy(policy, economy.evaluate("steady_state", [policy] * profile.num_agents))


def _descend(economy: ExactEconomy, profile: Profile, search: Search) -> None:
    game = profile.game
    balances = max(chain.balances for chain in economy.chains)
    allowed = affordable(game, np.arange(balances), economy.actions)
    first = fitted(game, profile.table_of(0), balances, economy.actions)
    goal = _GOAL_OF_TWO if profile.num_agents == 2 else _GOAL
    most_iterations = min(_MOST_ITERATIONS, _MOST_WORK / sum(chain.cases for chain in economy.chains))

    def check(policy: Policy) -> float:
        evaluation = economy.evaluate("steady_state", [policy] * profile.num_agents, tight=False)
        search.offer(ScoredPolicy(policy, evaluation))
        return evaluation.relative_exploitability

    if check(first) <= goal:
        return
    assert search.best is not None
    stakes = largest_stakes(game, search.best.evaluation)
    for rates in _RATES:
        descent = MagneticMirrorDescent(trembling(first, allowed, 0.5), allowed, rates)
        record = np.inf
        checks_without_record = 0
        while checks_without_record < _PATIENCE:
            for _ in range(_CHECK_EVERY):
                if not search.budget.may_iterate():
                    break
                descent.update(_action_values(economy, profile, descent.table) / stakes)
            exploitability = check(descent.table)
            if exploitability <= goal or search.budget.limit_reached or search.budget.used >= most_iterations:
                return
            checks_without_record += 1
            if exploitability < 0.8 * record:
                record = exploitability
                checks_without_record = 0
