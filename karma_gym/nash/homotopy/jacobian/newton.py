"""The equations of the logit equilibrium, their Jacobian, and the Newton step.

At temperature T the unknowns are the policy's log-probabilities, the mean field and the dividend:

    T log π = Q - V     each type best-responds, with an entropy bonus of weight T
    ν = Σ d π           d is the stationary distribution of π in the market that the field sets
    the field is the one that the distribution of actions ν implies: ν itself, or flows and cut-offs
    the dividend hands back what levies and the cap take

The log-probabilities are eliminated type by type, which leaves a dense system (the Schur complement) with a row for
each entry of the field. They remain unknowns in their own right, as in a primal-dual method: recomputing them from
the field would shrink the region where Newton's method converges in proportion to T.
"""

from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.meanfield.dynamics import all_types
from karma_gym.nash.homotopy.jacobian.market_derivatives import MarketDerivatives
from karma_gym.nash.homotopy.jacobian.response import Response
from karma_gym.nash.homotopy.point import (
    COLUMNS_AFTER_FIELD,
    DIVIDEND,
    FIELD,
    LOG_TEMPERATURE,
    POLICY_RESIDUAL,
    Point,
    normalised,
)

R = TypeVar("R", bound=Response, covariant=True)


class Directions(NamedTuple):
    newton: Floats
    """The step that solves the equations at this temperature."""
    tangent: Floats
    """The step along the path, for a rise of 1 in the log temperature."""


class Linearisation(Generic[R]):
    """The equations at a point, to first order.

    `jacobian @ step` is their residual after `step`, if the step's entry `POLICY_RESIDUAL` is 1.
    """

    def __init__(self, point: Point, response: type[R]) -> None:
        self.point = point
        self.grid = point.system.grid
        derivatives = MarketDerivatives(point)
        self.types = [response(derivatives, dynamics, point) for dynamics in all_types(derivatives.market)]
        self._shares = np.array([each.kind.share for each in self.types])

        self.karma_distribution = self._mean([each.states.sum(axis=1) for each in self.types])
        self.taken = self._mean([self.grid.headroom.field_of(each.mass) for each in self.types])
        """ν, the share of the population that takes each action, for each class of headroom."""
        self.regrets = np.array([each.regret for each in self.types])
        self.regret = float(self._shares @ self.regrets)

        implied, self._with_actions_fixed = derivatives.implied(self.taken)
        dividend_residual, self.by_mean, self._by_step = self._dividend_equation(derivatives)
        self.residuals = np.append(implied - point.field, dividend_residual)
        self.residual_norm = float(abs(self.residuals).sum())

    @cached_property
    def jacobian(self) -> Floats:
        """Most of the work, which a point that has converged does not need."""
        rows: Floats = np.sum([each.kind.share * each.differentiate() for each in self.types], axis=0)
        rows[:-1] += self._with_actions_fixed - np.eye(*self._with_actions_fixed.shape)
        rows[-1] = self.by_mean * rows[-1] + self._by_step
        rows[:, POLICY_RESIDUAL] += self.residuals
        return rows

    @property
    def square(self) -> Floats:
        """The columns of the field and the dividend."""
        return self.jacobian[:, :LOG_TEMPERATURE]

    def _mean(self, by_type: list[Floats]) -> Floats:
        return self._shares @ np.array(by_type)

    def _dividend_equation(self, derivatives: MarketDerivatives) -> tuple[float, float, Floats]:
        """Its residual, its derivative by the mean balance, and that by each entry of a step with the mean fixed.

        In a closed economy, the dividend keeps the mean balance. The top of the grid shares Karma out like a cap.
        """
        point = self.point
        game = self.grid.game
        karma = self.grid.karma
        mean = float(karma @ self.karma_distribution)
        by_dividend = np.zeros(len(point.field) + COLUMNS_AFTER_FIELD)
        if not game.is_open:
            return mean / game.mean_karma - 1, 1 / game.mean_karma, by_dividend
        by_dividend[DIVIDEND] = 1
        if not game.currency.has_levy and game.currency.cap != karma[-1]:  # There is nothing to hand back.
            return point.dividend, 0.0, by_dividend

        # The mean must be what income, expiry, minting and restarts make it. What cannot fit below the top is lost.
        survival = 1 - point.restart_rate
        unexpired = 1 - game.currency.expiry
        lost = max(point.dividend - karma[-1], 0)
        restart_mean = float(self._shares @ [karma @ each.sum(axis=1) for each in point.system.restart_distribution])
        next_mean = float(game.currency.renewed(mean + derivatives.market.odds.net_income[0])) - lost
        residual = mean - survival * next_mean - point.restart_rate * restart_mean
        by_step = survival * ((lost > 0) * by_dividend - unexpired * derivatives.net_income)
        by_step[LOG_TEMPERATURE] += point.restart_rate_derivative * (next_mean - restart_mean)
        return residual, 1 - survival * unexpired, by_step

    def policy(self) -> Floats:
        """π, as `[type, urgency, karma, action]`."""
        return np.array([each.kind.outward(each.policy) for each in self.types])

    def distribution(self) -> Floats:
        """d, as `[type, urgency, karma]`."""
        return np.array([each.kind.share * each.kind.outward(each.mass.sum(axis=-1)) for each in self.types])

    def directions(self) -> Directions:
        right_sides = -self.jacobian[:, [POLICY_RESIDUAL, LOG_TEMPERATURE]]
        try:
            newton, tangent = np.linalg.solve(self.square, right_sides).T
        except np.linalg.LinAlgError:
            newton, tangent = np.linalg.lstsq(self.square, right_sides)[0].T
        return Directions(np.append(newton, [0, 1]), np.append(tangent, [1, 0]))

    def orientation(self) -> float:
        """A determinant's sign, which changes at each turning point of the path, and stays as the grid grows."""
        return float(np.linalg.slogdet(-self.square).sign)

    def point_after(self, step: Floats) -> Point:
        point = self.point
        field = point.system.coordinates.feasible(point.field + step[FIELD])
        logits = point.logits
        if point.system.prior is not None:
            logits = [each.logits + each.logit_change(step) for each in self.types]
        temperature = point.temperature * np.exp(step[LOG_TEMPERATURE])
        return Point(point.system, logits, field, point.dividend + step[DIVIDEND], temperature)

    def advanced(self, step: Floats) -> tuple[Point, float]:
        """The point after `step`, and the distance that the population moved."""
        point = self.point_after(step)
        distance = float(abs(step[FIELD]).sum())
        if point.system.prior is not None:
            for response, new_logits in zip(self.types, point.logits, strict=True):
                _, new_policy = normalised(new_logits)
                change = abs(new_policy - response.policy).sum(axis=-1) @ response.kind.fresh
                distance += response.kind.share * float(np.vdot(response.states, change))
        return point, distance
