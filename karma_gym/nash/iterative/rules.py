"""What one iteration of each learning method does to one type's policy and distribution."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import softmax

from karma_gym.arrays import Floats
from karma_gym.meanfield import DecisionProblem
from karma_gym.nash.iterative.magnetic_mirror_descent import MagneticMirrorDescent, Rates
from karma_gym.nash.parameters import Iterative

LearningMethod = Literal["evolutionary", "fictitious_play", "mirror_descent", "magnetic_mirror_descent"]
FirstPolicy = Literal["bottom", "even", "top"]


class Update(NamedTuple):
    """What one iteration makes of one type. Arrays have no axis for the type."""

    policy: Floats
    distribution: Floats
    response: Floats
    """The policy that it is heading for."""
    exploitability: float
    """The type's part of the population's, before the update."""


UpdateRule = Callable[[DecisionProblem, Floats, Floats, int], Update]
"""Takes a type's problem, policy and distribution, and the number of the iteration, from 1."""


class Options(NamedTuple):
    """The paper's Algorithm 1: perturbed best-response dynamics of the policy and the distribution together.

    The perturbed best response is a logit response, so a state at rest is a logit quantal response equilibrium.
    """

    greed: float = 1000.0
    """λ, the inverse temperature of the logit response."""
    step: float = 0.2
    """ϖ, the share of the distribution that moves in an iteration."""
    policy_rate: float = 0.5
    """η, the policy's speed relative to the distribution's."""
    start: FirstPolicy = "even"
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

    def update(self, problem: DecisionProblem, policy: Floats, distribution: Floats, count: int) -> Update:
        """The policy moves towards a softmax of Q, and the distribution towards dP."""
        values = problem.values(policy)
        action_values = problem.action_values(values)
        response = softmax(self.greed * action_values, axis=-1)
        gain = np.vdot(distribution, action_values.max(axis=-1) - values) / (1 - problem.discount)
        next_policy = policy + self.policy_rate * self.step * (response - policy)
        next_distribution = distribution + self.step * (problem.push(policy, distribution) - distribution)
        return Update(next_policy, next_distribution, response, float(gain))


DEFAULT_OPTIONS = Options()


class IterationState(NamedTuple):
    """One type's policy in its problem, at iteration `number`."""

    problem: DecisionProblem
    policy: Floats
    values: Floats
    best_response: Floats
    number: int


def with_exact_gain(next_policy: Callable[[IterationState], Floats]) -> UpdateRule:
    """The rule that moves the policy by `next_policy`, moves d to d P_π, and records what a best response gains."""

    def update(problem: DecisionProblem, policy: Floats, distribution: Floats, count: int) -> Update:
        now = IterationState(problem, policy, problem.values(policy), problem.best_response(), count)
        gain = np.vdot(distribution, problem.values(now.best_response) - now.values)
        return Update(next_policy(now), problem.push(policy, distribution), now.best_response, float(gain))

    return update


def fictitious_play(now: IterationState) -> Floats:
    """π ← π + w (best response - π), with w = 2 / (n + 2), after Perrin and others (2020).

    Response n so has weight n + 1, which forgets the arbitrary start sooner than a plain mean. The population is moved
    by its own dynamics and not averaged. A best response's stationary distribution in a fixed field holds some
    other amount of Karma, so averaging those would drift to the equilibrium of another game.
    """
    # The start counts as a first response, so that a warm one is not thrown away at once.
    return now.policy + 2 / (now.number + 2) * (now.best_response - now.policy)


def mirror_descent(now: IterationState) -> Floats:
    """π ← π × exp(η Q_π / √n), normalised: the online mirror descent of Pérolat and others (2021).

    Steps shrink, since constant ones spiral away from an equilibrium that mixes. The method needs no best response. One
    is found only to put the exploitability in the history.
    """
    rate = Iterative.MIRROR_DESCENT_RATE / (now.problem.scale * now.number**0.5)
    logits = np.log(np.maximum(now.policy, Iterative.MIRROR_DESCENT_FLOOR))
    return softmax(logits + rate * now.problem.action_values(now.values), axis=-1)


class MagneticRule:
    """One type's next policy in `solve`. When the grid grows, the magnet starts again from the policy."""

    def __init__(self) -> None:
        self._descent: MagneticMirrorDescent | None = None

    def __call__(self, now: IterationState) -> Floats:
        problem = now.problem
        if self._descent is None or self._descent.table.shape != now.policy.shape:
            rates = Rates(Iterative.MAGNETIC_STEP, Iterative.MAGNET_PULL, Iterative.MAGNET_RATE)
            self._descent = MagneticMirrorDescent(now.policy, problem.affordable, rates)
        advantages = np.where(problem.affordable, problem.action_values(now.values) - now.values[..., None], 0)
        self._descent.update(advantages / problem.scale)
        return self._descent.table


def update_rule(method: LearningMethod, options: Options) -> UpdateRule:
    """A rule for one type. It may keep state from one iteration to the next."""
    match method:
        case "evolutionary":
            return options.update
        case "fictitious_play":
            return with_exact_gain(fictitious_play)
        case "mirror_descent":
            return with_exact_gain(mirror_descent)
        case "magnetic_mirror_descent":
            return with_exact_gain(MagneticRule())
