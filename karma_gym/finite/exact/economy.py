"""Exact values and gains in a small economy, from one joint chain for each role."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from karma_gym.arrays import Floats, padded_sum
from karma_gym.economy.endowment import Start
from karma_gym.finite.exact.best_response import best_table
from karma_gym.finite.exact.chain import MAX_STATES, JointChain
from karma_gym.finite.exact.decision_problem import JointProblem
from karma_gym.finite.exact.enumeration import MAX_BRANCHES, Enumerator, IntractableError
from karma_gym.finite.exact.epoch import EpochModel
from karma_gym.finite.profile import Profile
from karma_gym.finite.results import FiniteEvaluation, FiniteRegret
from karma_gym.finite.urgency import UrgencyProcess
from karma_gym.game.actions import affordable
from karma_gym.game.policy import Policy

MAX_AGENTS = 6
_MOST_RUNS = 40_000
"""Of the economy's rules, which is a few seconds' work."""
_MOST_RUNS_OF_ONE_STEP = 6000


class _RoleFigures(NamedTuple):
    value: float
    gain: float
    upper_bound: float
    deviation: Policy
    distribution: Floats
    encounters: Floats


def _estimated_states(profile: Profile) -> float:
    """The states of all chains together, if Karma is conserved. It lets a large economy be turned away at once."""
    game = profile.game
    total = round(game.mean_karma * profile.num_agents)
    ways = np.ones(1)
    for kind in profile.types:
        priors = len(np.unique(UrgencyProcess(game, kind).next_prior))
        ways = np.convolve(ways, np.full(min(game.currency.cap or total, total) + 1, priors))[: total + 1]
    sizes = np.bincount(profile.roles)
    return ways[total] * profile.num_agents / math.prod(map(math.factorial, sizes))


def _estimated_branches(profile: Profile, epoch: EpochModel, supports: list[Policy | None]) -> float:
    """Those of one chain, if every agent had the mean balance and each pair tossed a coin."""
    game = profile.game
    if game.is_open:
        return 0.0
    karma = int(game.mean_karma)
    any_action = affordable(game, np.array(karma), game.num_actions).sum()
    moves = [
        any_action if table is None else table[kind, :, min(karma, table.shape[2] - 1)].any(axis=0).sum()
        for kind, table in zip(profile.types, supports, strict=True)
    ]
    rivals_moves = math.prod(min(each, any_action) for each in sorted(moves)[:-1])
    states = _estimated_states(profile) / (profile.roles.max() + 1)
    return states * any_action * rivals_moves * max(len(epoch.matchings), 1) * 2 ** (profile.num_agents // 2)


class ExactEconomy:
    """The joint chains of a profile. It raises `IntractableError` if they pass the limits.

    Args:
        actions: How many actions a table may have, if more than those of the game and of the profile.
        any_support: Let the rivals take every action too, so that their tables can be changed later.
    """

    def __init__(self, profile: Profile, *, actions: int = 0, any_support: bool = False) -> None:
        game = profile.game
        if profile.has_memory:
            raise IntractableError("an agent has memory")
        if profile.first_state is not None:
            raise IntractableError("the first balances are drawn from an equilibrium")
        if profile.num_agents > MAX_AGENTS:
            raise IntractableError(f"there are more than {MAX_AGENTS} agents")
        self.roles = profile.roles
        """`[agent]`"""
        if not game.is_open and _estimated_states(profile) > MAX_STATES:
            raise IntractableError("the joint chain has too many states")
        self._profile = profile
        self._tables = [profile.table_of(agent) for agent in range(profile.num_agents)]
        self.focal_agents: list[int] = np.unique(self.roles, return_index=True)[1].tolist()
        """`[role]`: the agent who stands for it."""
        self.actions = max(actions, game.num_actions, *(table.shape[3] for table in self._tables))
        supports = [None if any_support else table for table in self._tables]
        epoch = EpochModel(game, profile.types, Enumerator(_MOST_RUNS, _MOST_RUNS_OF_ONE_STEP))
        if _estimated_branches(profile, epoch, supports) > 4 * MAX_BRANCHES:
            raise IntractableError("the joint chain has too many transitions")
        self.chains = [JointChain(profile, focal, supports, self.actions, epoch) for focal in self.focal_agents]

    def evaluate(self, start: Start, tables: Sequence[Policy] | None = None) -> FiniteEvaluation:
        """Score the profile, or else `tables`, one for each agent."""
        tables = tables or self._tables
        by_role = [
            self._role_figures(chain.problem(tables), tables[focal], start)
            for chain, focal in zip(self.chains, self.focal_agents, strict=True)
        ]
        agents = [by_role[role] for role in self.roles]
        game = self._profile.game
        types = self._profile.types
        shares = np.eye(game.num_types)[types] / len(agents)
        values = np.array([each.value for each in agents])
        return FiniteEvaluation(
            game=game,
            start=start,
            exact=True,
            values=values,
            gains=np.array([each.gain for each in agents]),
            gain_margins=np.zeros(len(agents)),
            upper_bounds=np.array([each.upper_bound for each in agents]),
            deviations=[each.deviation for each in agents],
            distribution=padded_sum(
                [np.multiply.outer(s, a.distribution) for s, a in zip(shares, agents, strict=True)]
            ),
            encounters=shares.T @ [each.encounters for each in agents],
            mean_cost=float(-np.mean(values * (1 - game.discounts[types]))),
        )

    @staticmethod
    def _role_figures(problem: JointProblem, policy: Policy, start: Start) -> _RoleFigures:
        own = problem.own_table(policy)
        first = problem.start(own, start)
        evaluated = problem.evaluate(problem.by_state(own))
        value = float(first @ evaluated.values)
        best_value, deviation, upper_bound = best_table(problem, own, first)
        visits = (1 - problem.discount) * np.maximum(evaluated.resolvent.solve(first, transposed=True), 0)
        shares = visits[:, None] * problem.states.urgency
        encounters = problem.chance_of_playing() @ shares
        gain = max(best_value - value, 0.0)
        return _RoleFigures(
            value, gain, max(upper_bound - value, gain), deviation, problem.by_observation(shares), encounters
        )

    def regret(self, policy: Policy, start: Start) -> FiniteRegret:
        """How `policy` fares in each agent's seat in turn, from where the profile itself starts."""
        values = []
        best_values = []
        for chain, focal in zip(self.chains, self.focal_agents, strict=True):
            problem = chain.problem(self._tables)
            first = problem.start(problem.own_table(self._tables[focal]), start)
            table = problem.own_table(policy)
            values.append(first @ problem.evaluate(problem.by_state(table)).values)
            best_values.append(best_table(problem, table, first)[0])
        value = float(np.take(values, self.roles).mean())
        return FiniteRegret(value, max(float(np.take(best_values, self.roles).mean()) - value, 0.0))
