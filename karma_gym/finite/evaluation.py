"""Scores among n agents: exact where the joint chain is small, and sampled elsewhere."""

import math
import numbers
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.economy.endowment import Start
from karma_gym.economy.play import HasProbabilities, WithMemory, playing
from karma_gym.finite.exact.economy import ExactEconomy
from karma_gym.finite.exact.enumeration import IntractableError
from karma_gym.finite.profile import (
    AnyStrategy,
    Informed,
    Profile,
    checked_size,
    checked_start,
    checked_strategy,
    require_few_enough_to_watch,
)
from karma_gym.finite.results import FiniteEvaluation, FiniteRegret
from karma_gym.finite.sampled.economy import SampledEconomy
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.meanfield.errors import warn_of
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.base_equilibrium import BaseEquilibrium

EvaluationMethod = Literal["auto", "exact", "sampled"]
_EFFORT_IF_SLOW = 1 / 16


def _as_strategy(game: Game, policy: ArrayLike | HasProbabilities) -> ArrayLike | AnyStrategy:
    if not isinstance(policy, HasProbabilities):
        return policy
    if not isinstance(policy, BaseEquilibrium):
        may_heed_the_past = game.sees("epoch") or game.sees("last_auction")
        return playing(game, policy.probabilities) if may_heed_the_past else Informed(policy.probabilities)
    if not policy.game.is_informed:
        return policy.policy
    if policy.game.observes != game.observes:
        raise ValueError(
            f"the equilibrium observes {policy.game.observes}, but this game has observes = {game.observes}"
        )
    return Informed(policy.probabilities)


def _is_one_agents(entry: object) -> bool:
    """Whether it is a table, or an object given in place of one, and so no part of a single table."""
    array = np.asarray(entry)
    return array.ndim == 4 or (array.ndim == 0 and array.dtype.kind in "OU")


def evaluate(
    game: GameLike,
    policy: ArrayLike | HasProbabilities | Sequence[ArrayLike | HasProbabilities],
    num_agents: int | None = None,
    *,
    start: Start = "steady_state",
    method: EvaluationMethod = "auto",
    effort: float = 1.0,
    seed: int = 0,
) -> FiniteEvaluation:
    """The value of each of n agents, and what it gains by the best table found while the others keep theirs.

    If the game shows others' balances, the agent who deviates sees them too.

    Args:
        policy: A table `[type, urgency, karma, action]` that all play, or a list with one for each agent.
            An equilibrium, or anything else with a method `probabilities(observations)`, can stand for a table.
            Agent i has the type that it has in the PettingZoo environment.
        num_agents: The size of the economy. A list of tables gives it.
        start: "steady_state" for the long-run distribution that the economy reaches, or "endowment" for the state
            in which an episode of the PettingZoo environment begins.
        method: "exact" computes on the joint Markov chain, and raises an error if that is too large. "sampled"
            simulates. "auto" is exact where it can be.
        effort: Scales the work of sampling. Four times the work halves the margins.
        seed: Of the sampling.
    """
    game = load_game(game)
    if isinstance(policy, list | tuple | np.ndarray) and len(policy) and _is_one_agents(policy[0]):
        policies = list(policy)
        if num_agents not in (None, len(policies)):
            raise ValueError(f"num_agents = {num_agents!r}, but policy lists {len(policies)} tables")
    else:
        policies = [policy] * checked_size(game, num_agents)
    if method not in get_args(EvaluationMethod):
        raise ValueError(f"method = {method!r}: must be one of {', '.join(get_args(EvaluationMethod))}")
    if not isinstance(effort, numbers.Real) or not 0 < effort < math.inf:
        raise ValueError(f"effort = {effort!r}: must be a positive number")
    seed = whole_number("seed", seed, 0)
    strategies = {id(each): _as_strategy(game, each) for each in policies}
    profile = Profile(game, [strategies[id(each)] for each in policies])
    found = evaluate_profile(profile, checked_start(start), seed, method, effort)
    warn_if_drifting(found.stationary)
    return found


def warn_if_drifting(stationary: bool) -> None:
    if not stationary:
        warn_of(["The figures are approximate: the economy was still drifting when it was sampled."], stacklevel=3)


def evaluate_profile(
    profile: Profile,
    start: Start = "steady_state",
    seed: int = 0,
    method: EvaluationMethod = "auto",
    effort: float = 1.0,
) -> FiniteEvaluation:
    with single_threaded():
        if method != "sampled":
            try:
                return ExactEconomy(profile).evaluate(start)
            except IntractableError as error:
                if method == "exact":
                    raise ValueError(f'the exact method cannot be used, since {error}; pass method="sampled"') from None
        return SampledEconomy(profile, start, seed, effort).evaluate()


def regret(
    profile: Profile, policy: ArrayLike | AnyStrategy, start: Start = "steady_state", seed: int = 0, effort: float = 1.0
) -> FiniteRegret:
    """How `policy` fares in the seat of each agent in turn, while the others keep to the profile."""
    strategy = checked_strategy(profile.game, policy)
    if isinstance(strategy, WithMemory):
        require_few_enough_to_watch(profile.game, profile.num_agents)
    with single_threaded():
        if not isinstance(strategy, WithMemory):
            actions = 0 if isinstance(strategy, Informed) else strategy.shape[3]
            try:
                return ExactEconomy(profile, actions=actions).regret(strategy, start)
            except IntractableError:
                pass
        elif strategy.slow:
            effort *= _EFFORT_IF_SLOW
        return SampledEconomy(profile, start, seed, effort).regret(strategy)
