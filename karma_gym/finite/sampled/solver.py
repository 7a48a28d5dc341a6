"""The search for an equilibrium by simulation: mirror descent on the action values of a counted model."""

import math
import time

import numpy as np
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.sampling import generator
from karma_gym.finite.profile import Profile
from karma_gym.finite.results import FiniteEvaluation
from karma_gym.finite.sampled.economy import SampledEconomy
from karma_gym.finite.sampled.fitting import grid_balances
from karma_gym.finite.sampled.model import Model, OwnExperience
from karma_gym.finite.sampled.play import Play, Transitions, joined
from karma_gym.finite.search import ScoredPolicy, Search, largest_stakes, trembling
from karma_gym.game.actions import affordable
from karma_gym.game.policy import Policy, fitted
from karma_gym.nash.budget import Budget
from karma_gym.nash.finite_equilibrium import TOLERANCE
from karma_gym.nash.iterative.magnetic_mirror_descent import MagneticMirrorDescent, Rates

_RATES = (
    Rates(step=10, pull=0.005, magnet=0.02, lowest_logit=-8),
    Rates(step=3, pull=0.03, magnet=0.02, lowest_logit=-8),
)
"""The second stage is run only if the first falls short."""
_ITERATIONS = 400
_AVERAGED = 0.5
"""The result is the mean of this last part of a stage's tables."""
_AGENTS = 40_000
_EPOCHS = 5
"""In each iteration, about this many agents play this many epochs."""
_KEPT = 0.7
"""The weight that counts keep from one iteration to the next."""
_SWEEPS = 10
_EFFORT = 2.0
"""Of the score of a stage's result."""
_RARE = 0.003
"""In the result, actions with a smaller chance are dropped. They were only there to explore."""


class _AdvantageEstimator:
    """The action values of one type, from the recent epochs of all its agents."""

    def __init__(self, profile: Profile, kind: int, economies: int, balances: int, actions: int) -> None:
        members = np.flatnonzero(profile.types == kind)
        self._places: Integers = (np.arange(economies)[:, None] * profile.num_agents + members).ravel()
        self._experience = OwnExperience(profile.game, kind, profile.num_agents, balances, actions)
        self._values = np.zeros((profile.game.num_urgencies, balances))

    def action_values(self, steps: list[Transitions], table: Policy) -> Floats:
        self._experience.fade(_KEPT)
        self._experience.add(joined([step.of(self._places) for step in steps]))
        model = Model(self._experience)
        self._values = model.values(self._values, table=table, sweeps=_SWEEPS)
        # An action counts as average until it has been tried a few times.
        trust = model.samples / (model.samples + 3)
        return trust * (model.action_values(self._values) - self._values[..., None])


def _descend(
    profile: Profile, scored: FiniteEvaluation, rates: Rates, budget: Budget, reserved: float, rng: Generator
) -> Policy | None:
    """One stage, from the profile's table. It leaves `reserved` seconds, and returns None if it has no others."""
    game = profile.game
    actions = max(game.num_actions, profile.table_of(0).shape[3])
    richest = np.searchsorted(scored.karma_distribution.cumsum(), 0.999)
    balances = grid_balances(game, profile.num_agents, int(richest), actions)
    allowed = affordable(game, np.arange(balances), actions)
    first = trembling(fitted(game, profile.table_of(0), balances, actions), allowed, 0.1)
    descent = MagneticMirrorDescent(first, allowed, rates)
    stakes = largest_stakes(game, scored)
    play = Play(profile, math.ceil(_AGENTS / profile.num_agents), rng)
    estimators = [_AdvantageEstimator(profile, kind, len(play), balances, actions) for kind in range(game.num_types)]
    mean = None
    for iteration in range(_ITERATIONS):
        if not budget.may_iterate(reserved):
            break
        policy = descent.table
        play.set_tables([policy])
        steps = [play.step() for _ in range(_EPOCHS)]
        found = [each.action_values(steps, table) for each, table in zip(estimators, policy, strict=True)]
        descent.update(np.array(found) / stakes)
        averaged = max(iteration + 1 - round((1 - _AVERAGED) * _ITERATIONS), 1)
        mean = policy if mean is None else mean + (policy - mean) / averaged
    if mean is None:
        return None
    mean = mean * (mean >= np.minimum(_RARE, mean.max(axis=-1, keepdims=True)))
    return mean / mean.sum(axis=-1, keepdims=True)


def search_by_sampling(profile: Profile, search: Search) -> None:
    """Improve on the profile's one table, unless it is already within the tolerance by more than its margin."""
    rng = generator(0)
    budget = search.budget

    def check(policy: Policy, effort: float) -> FiniteEvaluation:
        candidate = Profile(profile.game, [policy] * profile.num_agents)
        seed = int(rng.integers(2**31))
        evaluation = SampledEconomy(candidate, "steady_state", seed, effort, budget).evaluate()
        search.offer(ScoredPolicy(policy, evaluation, fully_checked=not budget.ran_out))
        return evaluation

    began = time.monotonic()
    scored = check(profile.table_of(0), _EFFORT / 2)
    reserved = 2 * (time.monotonic() - began)  # For the last score.
    if scored.stationary and scored.relative_exploitability + scored.relative_exploitability_margin <= TOLERANCE:
        return
    for rates in _RATES:
        policy = _descend(profile, scored, rates, budget, reserved, rng)
        if policy is None:
            return
        scored = check(policy, _EFFORT)
        if scored.stationary and scored.relative_exploitability <= TOLERANCE:
            return
        profile = Profile(profile.game, [policy] * profile.num_agents)
