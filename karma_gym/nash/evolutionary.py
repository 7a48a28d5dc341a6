"""The paper's Algorithm 1: perturbed best-response dynamics of the policy and the distribution together."""

import math
from typing import Literal, NamedTuple

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, resized
from karma_gym.nash import closing
from karma_gym.nash.equilibrium import Equilibrium, certified
from karma_gym.nash.errors import TooLargeError
from karma_gym.nash.grids import first_size, within_rules
from karma_gym.nash.model import Market, Model
from karma_gym.nash.newton import IMPOSSIBLE, normalised
from karma_gym.nash.path import Budget, Stopped

Start = Literal["bottom", "even", "top"]


class Options(NamedTuple):
    greed: float = 1000.0
    """λ"""
    step: float = 0.2
    """ϖ"""
    policy_rate: float = 0.5
    """η"""
    start: Start = "even"
    tolerance: float = 1e-8

    def require_defaults(self) -> None:
        """Another method would ignore these, and the user would believe that they had taken effect."""
        for name, value in self._asdict().items():
            if value != self._field_defaults[name]:
                raise ValueError(f"{name} = {value!r}: applies only to the method 'evolutionary'")

    def check(self) -> None:
        demands = {
            "greed": (0 < self.greed < math.inf, "positive"),
            "step": (0 < self.step <= 1, "above 0 and at most 1"),
            "policy_rate": (0 < self.policy_rate * self.step <= 1, "above 0 and at most 1 / step"),
            "start": (self.start in ("bottom", "even", "top"), "bottom, even or top"),
            "tolerance": (self.tolerance >= 0, "at least 0"),
        }
        for name, (met, allowed) in demands.items():
            if not met:
                raise ValueError(f"{name} = {getattr(self, name)!r}: must be {allowed}")


def _first_policy(model: Model, start: Start) -> Policy:
    bids, legal = np.arange(model.bids), model.legal[:, 0]
    chosen = {"bottom": legal & (bids == 0), "even": legal, "top": bids == legal.sum(axis=1, keepdims=True) - 1}
    rows = chosen[start] / chosen[start].sum(axis=1, keepdims=True)
    return np.tile(rows, (model.game.num_types, model.game.num_urgencies, 1, 1))


def _targets(model: Model, policy: Policy, distribution: Floats, greed: float) -> tuple[Policy, Floats, float]:
    """The perturbed best response, dP, and an estimate of the exploitability."""
    game, mass = model.game, distribution[..., None] * policy
    bids = mass.sum(axis=(0, 1, 2))
    market = Market(model, bids, 0.0)
    market.redistribution = closing.redistribution(game, market.conserving_dividend(mass), *market.redistribution.shape)
    responses, following, regret = [], [], 0.0
    for dynamics in market.dynamics():
        part = dynamics.part
        own = part.inward(mass[part.kind])
        action_values = dynamics.policy_values(part.inward(policy[part.kind]))
        offered = np.where(model.legal, action_values, IMPOSSIBLE)
        regret += float(np.vdot(own, offered.max(axis=-1, keepdims=True) - action_values)) / (1 - part.discount)
        responses.append(part.outward(normalised(greed * offered)[1]))
        following.append(part.outward(dynamics.next_distribution(own)))
    return np.array(responses), np.array(following), regret


def evolve(game: Game, options: Options, budget: Budget) -> Equilibrium:
    """Iterate until the social state changes by less than the tolerance, or the budget ends."""
    options.check()
    model = Model(game, *first_size(game))
    policy = _first_policy(model, options.start)
    karma = game.shares[:, None] * closing.endowment(game, model.balances)
    distribution = game.initial_urgency[:, :, None] * karma[:, None]
    history: list[tuple[int, float, float]] = []
    cause = f"the dynamics came to rest at greed = {options.greed:g}"
    try:
        while not history or history[-1][2] >= options.tolerance:
            budget.spend()
            response, following, regret = _targets(model, policy, distribution, options.greed)
            policy_change = options.policy_rate * options.step * (response - policy)
            change = options.step * (following - distribution)
            moved = np.vdot(distribution, abs(policy_change).sum(axis=-1)) + abs(change).sum()
            history.append((budget.used, regret, float(moved)))
            policy, distribution = policy + policy_change, distribution + change
            distribution /= distribution.sum()

            crowded = distribution[..., -4:].sum() > 1e-9
            outbidding = np.vdot(distribution, response[..., -1]) > 1e-4
            size = within_rules(game, model.balances + 4 * int(crowded), model.bids + int(outbidding))
            if size != (model.balances, model.bids):
                model = Model(game, *size)
                policy = resized(policy, *size)
                distribution = np.pad(distribution, [(0, 0), (0, 0), (0, size[0] - distribution.shape[2])])
    except (Stopped, TooLargeError) as stop:
        cause = str(stop)
    return certified(
        game, policy, distribution, method="evolutionary", iterations=budget.used, history=history, cause=cause
    )
