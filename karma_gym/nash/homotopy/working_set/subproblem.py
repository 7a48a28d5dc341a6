"""The subproblem of successive linearisation: the mean field acts linearly, but agents choose by a true softmax.

Newton's method is slow at a low temperature, because a softmax is then nearly a step function. Everything else is
smooth, and it is that smooth part which needs linear algebra on the whole grid. So the softmax is dealt with here,
where an iteration is cheap:

    logits = (advantages + value derivatives × step) / T
    residuals + Jacobian × step + effects × (the mass that has moved) = 0

This too is solved by continuation in the temperature. The path starts at the present policy, which serves as the
prior and fades as the temperature falls.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats, Integers
from karma_gym.meanfield.linear import where_true
from karma_gym.nash.budget import Budget
from karma_gym.nash.homotopy.corrector import tolerance_at
from karma_gym.nash.homotopy.point import normalised
from karma_gym.nash.homotopy.step_size import StepSizeControl
from karma_gym.nash.homotopy.working_set.selection import SUBNORMAL, Singles, WorkingSet
from karma_gym.nash.parameters import InnerLoop, Jumps, Newton


class Solution(NamedTuple):
    step: Floats
    """The change in the field and in the dividend."""
    logits: Floats
    temperature: float
    newton_steps: int = 0


class Subproblem:
    """`residuals` and `jacobian` are those of the equations with the policy fixed. The path ends at `temperature`."""

    def __init__(
        self, residuals: Floats, jacobian: Floats, working_set: WorkingSet, prior: Floats, temperature: float
    ) -> None:
        self._residuals = residuals
        self._jacobian = jacobian
        self._set = working_set
        self._target = temperature
        self._value_derivatives = working_set.value_derivatives.reshape(-1, len(residuals))
        self._effects = working_set.effects.reshape(-1, len(residuals))
        self._logits, self._policy = normalised(working_set.logits)
        self._initial_prior = np.log(self._policy + InnerLoop.PRIOR_FLOOR)
        self._final_prior = prior[working_set.actions]
        self._advantages = working_set.advantages - np.vecdot(self._policy, working_set.advantages)[:, None]
        self.loss = float(working_set.mass @ self._advantages.max(axis=1))
        """What the policy loses in an epoch against the best actions of the working set."""
        self._is_large = len(residuals) >= InnerLoop.LARGE_FROM
        by_residual = InnerLoop.TOLERANCE_PER_RESIDUAL * float(abs(residuals).sum())
        by_loss = InnerLoop.TOLERANCE_PER_LOSS * self.loss
        self._max_tolerance = max(by_residual + by_loss, InnerLoop.MIN_TOLERANCE)

    def solve(self, budget: Budget) -> Solution | None:
        """The solution at the lowest temperature that is worth having, or that can be reached."""
        current = self._start()
        if current is None:
            return None
        end = max(self._target, InnerLoop.FINAL_TEMPERATURE_PER_LOSS * self.loss)
        step_size = StepSizeControl(InnerLoop.INITIAL_RATIO) if self._is_large else StepSizeControl()
        while current.temperature > end:
            found = step_size.advance(partial(self._try_step, current, end, budget))
            if found is None:
                found = self._jump_to_another_branch(current, end)
            if found is None:
                break
            current = found
        return current

    def distance(self, solution: Solution) -> float:
        """How far `solution` moves the population."""
        return float(self._distance(solution.step, self._policy, np.exp(solution.logits)))

    def _distance(self, step: Floats, old_policy: Floats, new_policy: Floats) -> float:
        return abs(step[:-1]).sum() + self._set.mass @ abs(new_policy - old_policy).sum(axis=1)

    def _start(self) -> Solution | None:
        no_step = np.zeros(len(self._residuals))
        temperature = max(self._target, InnerLoop.INITIAL_TEMPERATURE_PER_LOSS * self.loss)
        if self._is_large:
            temperature = max(temperature, InnerLoop.TEMPERATURE_PER_RESIDUAL * float(abs(self._residuals).mean()))
        while temperature < 1:
            if temperature == self._target:
                logits = self._logits
            else:
                logits = self._initial_prior + np.minimum(self._advantages, 0) / temperature
            found = self._correct(Solution(no_step, logits, temperature))
            if found:
                return found
            temperature *= InnerLoop.RETRY_FACTOR
        return None

    def _try_step(self, current: Solution, end: float, budget: Budget, ratio: float) -> Solution | None:
        budget.require_time()
        return self._correct(current._replace(temperature=max(end, ratio * current.temperature)))

    def _jump_to_another_branch(self, current: Solution, end: float) -> Solution | None:
        for ratio in Jumps.JUMP_RATIOS:
            guess = current._replace(temperature=max(end, ratio * current.temperature))
            found = self._correct(guess, damped=True)
            if found:
                return found
        return None

    def _correct(self, guess: Solution, *, damped: bool = False) -> Solution | None:
        """Newton's method at the guess's temperature, with the logits as unknowns beside the step."""
        step = guess.step
        temperature = guess.temperature
        logits, policy = normalised(guess.logits)
        response = self._response_logits(step, temperature)
        tolerance = min(InnerLoop.TOLERANCE_FACTOR * tolerance_at(temperature), self._max_tolerance)
        max_steps = Newton.MAX_STEPS + (Newton.EXTRA_STEPS_AT_JUMP if damped else 0)
        last_distance = math.inf
        for count in range(1, max_steps + 1):
            logit_residual = response - logits
            change = self._newton_step(step, policy, logit_residual, temperature)
            if change is None:
                return None
            response_change = self._value_change(change) / temperature
            new_logits, new_policy = normalised(response + response_change)
            distance = self._distance(change, policy, new_policy)
            if distance < tolerance:
                return Solution(step + change, new_logits, temperature, count)
            new_logits, new_policy = _limited(logits, policy, logit_residual + response_change)
            distance = self._distance(change, policy, new_policy)
            if not distance < _divergence_limit(count, last_distance, damped):  # NaN fails too.
                return None

            if damped and distance > min(InnerLoop.MAX_DAMPED_DISTANCE, last_distance):
                damping = min(Newton.DAMPING, InnerLoop.MAX_DAMPED_DISTANCE / distance)
                logits, policy = normalised(logits + damping * (logit_residual + response_change))
            else:
                damping = 1
                logits = new_logits
                policy = new_policy
            step = step + damping * change
            response = response + damping * response_change
            last_distance = distance
        return None

    def _response_logits(self, step: Floats, temperature: float) -> Floats:
        """The logits of the softmax response after `step`. The prior turns into the final one at the target."""
        prior_change = self._target / temperature * (self._final_prior - self._initial_prior)
        logits = self._advantages / temperature + self._initial_prior + prior_change
        logits += self._value_change(step) / temperature
        return logits

    def _value_change(self, step: Floats) -> Floats:
        """The change in the value of each action of the working set."""
        return (self._value_derivatives @ step.astype(np.float32)).reshape(self._advantages.shape).astype(float)

    def _newton_step(self, step: Floats, policy: Floats, logit_residual: Floats, temperature: float) -> Floats | None:
        """The change in `step`, with the logits eliminated. None if the system is singular."""
        mean_residual = np.vecdot(policy, logit_residual)[:, None]
        linearised_policy = policy * (1 + logit_residual - mean_residual)
        moved = self._set.mass[:, None] * (linearised_policy - self._policy)
        residuals = self._residuals + self._jacobian @ step + moved.astype(np.float32).ravel() @ self._effects
        try:
            return np.linalg.solve(self._jacobian + self._policy_jacobian(policy, temperature), -residuals)
        except np.linalg.LinAlgError:
            return None

    def _policy_jacobian(self, policy: Floats, temperature: float) -> Singles:
        """`[equation, unknown]`: the covariance of effects and value derivatives under the policy, over T."""
        weights = (self._set.mass[:, None] * policy / temperature).astype(np.float32)
        negligible = min(InnerLoop.NEGLIGIBLE_VARIANCE_PER_TEMPERATURE, InnerLoop.NEGLIGIBLE_VARIANCE / temperature)
        counted = weights * (1 - policy) > negligible
        # Value derivatives are taken against those of the likeliest action, which therefore adds nothing.
        likeliest = policy.argmax(axis=1)
        counted[np.arange(len(likeliest)), likeliest] = False
        rows, members = where_true(counted)
        mixing, places = np.unique(rows, return_inverse=True)
        means = self._mean_effects(mixing, policy[mixing])
        pairs = rows * policy.shape[1] + members
        likeliest_pairs = rows * policy.shape[1] + likeliest[rows]

        total = np.zeros(self._jacobian.shape, np.float32)
        block_pairs = max(InnerLoop.BLOCK_ENTRIES // len(total), 1)
        for start in range(0, len(pairs), block_pairs):
            block = slice(start, start + block_pairs)
            centred = self._effects[pairs[block]]
            centred -= means[places[block]]
            centred *= weights.take(pairs[block])[:, None]
            derivatives = self._value_derivatives[pairs[block]]
            derivatives -= self._value_derivatives[likeliest_pairs[block]]
            total += centred.T @ derivatives
        return total

    def _mean_effects(self, rows: Integers, policy: Floats) -> Singles:
        """`[row, equation]`. Most members of a large set are not in use, and a sparse product skips them."""
        in_use = policy > SUBNORMAL
        members = (rows[:, None] * policy.shape[1] + np.arange(policy.shape[1]))[in_use]
        bounds = np.append(0, in_use.sum(axis=1).cumsum())
        chances = sparse.csr_array(
            (policy[in_use].astype(np.float32), members, bounds), (len(rows), len(self._effects))
        )
        return chances @ self._effects


def _limited(logits: Floats, policy: Floats, change: Floats) -> tuple[Floats, Floats]:
    """The logits and the policy after a Newton step that asks for `change` in the logits.

    The step assumed that a probability grows by the factor 1 + change, which exp(change) would far overshoot. So a
    rising logit gains only log(1 + change), once its action is likely enough to matter.
    """
    wanted = logits + change - np.vecdot(policy, change)[:, None]
    free = np.maximum(logits, InnerLoop.FREE_RISE_LOGIT)
    return normalised(np.minimum(wanted, free) + np.log1p(np.maximum(wanted - free, 0)))


def _divergence_limit(count: int, last_distance: float, damped: bool) -> float:
    """The distance from which Newton step number `count` is taken to diverge."""
    if damped:
        return math.inf
    return last_distance if count > Newton.GRACE_STEPS else Newton.DIVERGED_DISTANCE
