"""Exact values and gains in a small economy, from one joint chain for each role."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from karma_gym.arrays import Floats, padded, padded_sum
from karma_gym.economy.endowment import Start
from karma_gym.economy.play import WithMemory
from karma_gym.finite.exact.best_response import best_table
from karma_gym.finite.exact.chain import MAX_STATES, JointChain
from karma_gym.finite.exact.decision_problem import JointProblem
from karma_gym.finite.exact.enumeration import MAX_BRANCHES, Enumerator, IntractableError
from karma_gym.finite.exact.epoch import EpochModel
from karma_gym.finite.exact.fast_informed_bound import fast_informed_bound
from karma_gym.finite.exact.informed import AskedPolicy, Behaviour, depends_on_matching
from karma_gym.finite.profile import Informed, Profile
from karma_gym.finite.results import FiniteEvaluation, FiniteRegret
from karma_gym.finite.urgency import UrgencyProcess
from karma_gym.game.actions import affordable
from karma_gym.game.policy import Policy

MAX_AGENTS = 6
_MOST_RUNS = 40_000
"""Of the economy's rules, which is a few seconds' work."""
_MOST_RUNS_OF_ONE_STEP = 6000
_NO_GAP = 1e-6
"""Relative to the value. Bounds that are as close as this need no tightening."""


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


def _actions_taken(profile: Profile, agent: int, behaviour: Behaviour, karma: int) -> int:
    """How many actions the agent may take if everyone has this balance."""
    if callable(behaviour):
        chances = behaviour(np.full((1, profile.num_agents), karma), agent)[0]
    else:
        chances = behaviour[profile.types[agent], :, min(karma, behaviour.shape[2] - 1)]
    return int(chances.any(axis=0).sum())


def _estimated_branches(profile: Profile, epoch: EpochModel, supports: list[Behaviour | None]) -> float:
    """Those of one chain, if every agent had the mean balance and each pair tossed a coin."""
    game = profile.game
    if game.is_open:
        return 0.0
    karma = int(game.mean_karma)
    any_action = affordable(game, np.array(karma), game.num_actions).sum()
    moves = [
        any_action if support is None else _actions_taken(profile, agent, support, karma)
        for agent, support in enumerate(supports)
    ]
    rivals_moves = math.prod(min(each, any_action) for each in sorted(moves)[:-1])
    states = _estimated_states(profile) / (profile.roles.max() + 1)
    return states * any_action * rivals_moves * max(len(epoch.matchings), 1) * 2 ** (profile.num_agents // 2)


class ExactEconomy:
    """The joint chains of a profile. It raises `IntractableError` if they pass the limits.

    A deviator sees what the game shows. In an informed game, a *table* is therefore over the others' balances too.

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
        if depends_on_matching(game, profile.num_agents):
            raise IntractableError('agents observe "rival_balance", and are not just two who always meet')
        self.roles = profile.roles
        """`[agent]`"""
        if not game.is_open and _estimated_states(profile) > MAX_STATES:
            raise IntractableError("the joint chain has too many states")
        self._profile = profile
        behaviours = [self._behaviour(each) for each in profile.strategies if not isinstance(each, WithMemory)]
        self._behaviours = [behaviours[number] for number in profile.strategy_of]
        self.focal_agents: list[int] = np.unique(self.roles, return_index=True)[1].tolist()
        """`[role]`: the agent who stands for it."""
        self.actions = max(actions, game.num_actions, *(each.shape[3] for each in behaviours if not callable(each)))
        supports = [None if any_support else each for each in self._behaviours]
        epoch = EpochModel(game, profile.types, Enumerator(_MOST_RUNS, _MOST_RUNS_OF_ONE_STEP))
        if _estimated_branches(profile, epoch, supports) > 4 * MAX_BRANCHES:
            raise IntractableError("the joint chain has too many transitions")
        self.chains = [JointChain(profile, focal, supports, self.actions, epoch) for focal in self.focal_agents]

    def _behaviour(self, strategy: Policy | Informed) -> Behaviour:
        if isinstance(strategy, Informed):
            return AskedPolicy(self._profile.game, strategy.chances, self._profile.types)
        return strategy

    def _own_table(self, role: int, problem: JointProblem, behaviour: Behaviour) -> Policy:
        if callable(behaviour):
            return problem.as_table(padded(behaviour(self.chains[role].karma, self.focal_agents[role]), self.actions))
        return problem.own_table(behaviour)

    def evaluate(
        self, start: Start, behaviours: Sequence[Behaviour] | None = None, *, tight: bool = True
    ) -> FiniteEvaluation:
        """Score the profile, or else `behaviours`, one for each agent. A bound that is not `tight` is quicker."""
        behaviours = behaviours or self._behaviours
        by_role = [self._role_figures(role, behaviours, start, tight) for role in range(len(self.chains))]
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
            deviations=[] if game.is_informed else [each.deviation for each in agents],
            distribution=padded_sum(
                [np.multiply.outer(s, a.distribution) for s, a in zip(shares, agents, strict=True)]
            ),
            encounters=shares.T @ [each.encounters for each in agents],
            mean_cost=float(-np.mean(values * (1 - game.discounts[types]))),
        )

    def _role_figures(self, role: int, behaviours: Sequence[Behaviour], start: Start, tight: bool) -> _RoleFigures:
        game = self._profile.game
        problem = self.chains[role].problem(behaviours)
        own = self._own_table(role, problem, behaviours[self.focal_agents[role]])
        first = problem.start(own, start)
        evaluated = problem.evaluate(problem.by_state(own))
        value = float(first @ evaluated.values)
        best_value, deviation, upper_bound = best_table(problem, own, first)
        # The chain's signals hold neither the others' balances nor their bids.
        is_blind = not (game.is_informed or game.sees("last_auction"))
        if tight and is_blind and upper_bound - best_value > _NO_GAP * abs(value):
            seen = self.chains[role].seen_transitions(behaviours)
            upper_bound = min(upper_bound, fast_informed_bound(problem, seen, problem.by_state(own), first, start))
        visits = (1 - problem.discount) * np.maximum(evaluated.resolvent.solve(first, transposed=True), 0)
        shares = visits[:, None] * problem.states.urgency
        encounters = problem.chance_of_playing() @ shares
        gain = max(best_value - value, 0.0)
        return _RoleFigures(
            value, gain, max(upper_bound - value, gain), deviation, problem.by_balance(shares), encounters
        )

    def regret(self, policy: Policy | Informed, start: Start) -> FiniteRegret:
        """How `policy` fares in each agent's seat in turn, from where the profile itself starts."""
        values = []
        best_values = []
        behaviour = self._behaviour(policy)
        for role, focal in enumerate(self.focal_agents):
            problem = self.chains[role].problem(self._behaviours)
            first = problem.start(self._own_table(role, problem, self._behaviours[focal]), start)
            table = self._own_table(role, problem, behaviour)
            values.append(first @ problem.evaluate(problem.by_state(table)).values)
            best_values.append(best_table(problem, table, first)[0])
        value = float(np.take(values, self.roles).mean())
        return FiniteRegret(value, max(float(np.take(best_values, self.roles).mean()) - value, 0.0))
