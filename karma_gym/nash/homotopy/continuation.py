"""Homotopy continuation of the logit quantal response equilibrium, from a high temperature to nearly zero.

In a logit equilibrium at temperature T, each policy is a softmax of its own action values over T. It is easy to find
when T is high, and it tends to a Nash equilibrium as T falls to 0. Each step lowers T by a ratio that the step-size
control chooses. The predictor is the last point itself, and the corrector is Newton's method. The grid of balances
and bids grows along the way.

References:
    McKelvey and Palfrey (1995), "Quantal response equilibria for normal form games".
    Turocy (2005), "A dynamic homotopy interpretation of the logistic quantal response equilibrium correspondence".
    Eibelshäuser and Poensgen (2019), "Markov quantal response equilibrium and a homotopy method for computing and
        selecting Markov perfect equilibria of stochastic games".
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy
from karma_gym.meanfield.errors import TooLargeError
from karma_gym.meanfield.grid import within_rules
from karma_gym.nash.budget import Budget, Stopped
from karma_gym.nash.certificate import EXPLOITABILITY_TOLERANCE, STAKE_TOLERANCE
from karma_gym.nash.grid_size import describe_pile_up, initial_size, more_actions, more_balances, tail_is_heavy
from karma_gym.nash.homotopy import starts
from karma_gym.nash.homotopy.arclength import pass_turning_point
from karma_gym.nash.homotopy.corrector import Corrector, PathPoint, is_polished, tolerance_at
from karma_gym.nash.homotopy.jacobian.newton import Linearisation
from karma_gym.nash.homotopy.jacobian.response import Response
from karma_gym.nash.homotopy.point import Point, System
from karma_gym.nash.homotopy.step_size import StepSizeControl, limited_ratio
from karma_gym.nash.homotopy.working_set.successive_linearisation import solve_directly
from karma_gym.nash.parameters import Arclength, GridGrowth, Homotopy, Jumps, Newton, Smoothing, StepSize, WarmStart


class Continuation:
    """One path of logit equilibria. Call `start` or `warm_start`, then `follow`, then `polish`.

    Each of them raises `Stopped` if the path is lost or the budget ends.
    """

    def __init__(self, game: Game, prior_slope: float, budget: Budget) -> None:
        self.game = game
        self.prior_slope = prior_slope
        self.history: list[tuple[int, float, float]] = []
        """The iteration, the estimated exploitability and the norm of the residual, at each point."""
        self.heavy_tail = False
        """Whether the Karma distribution has shown a tail that no grid can hold."""
        self.warm_started = False
        """If so, the path gives up where another would start again from the initial temperature."""
        self.final_tail = GridGrowth.FINAL_TAIL
        """The share of agents that may sit on the last balance in the end."""
        self._tolerance: float | None = None
        """That of a rough warm start, which holds on larger grids too."""
        self.budget = budget
        self._corrector = Corrector(budget)
        self._current: PathPoint | None = None
        self._recent: list[Point] = []
        """The last few points on the present grid, latest first."""
        self._fallback: Point | None = None
        """The latest earlier point at which a change of grid is small next to the temperature."""
        self._forward: float | None = None
        """The orientation at the start, which the path has wherever it leads to lower temperatures."""
        self._speed = math.inf
        """How far the field moved in the last step, per unit of log temperature."""

    @property
    def current(self) -> PathPoint:
        assert self._current is not None
        return self._current

    @property
    def latest(self) -> Linearisation[Response] | None:
        """The last state reached, also after `Stopped` was raised."""
        return self._current.linear if self._current else self._corrector.first()

    def start(self, size: tuple[int, int] | None = None) -> None:
        """Find the first point, at a high temperature. `size` is the grid's numbers of balances and actions."""
        guess = starts.from_prior(self._system(*(size or initial_size(self.game))))
        for temperature in Homotopy.INITIAL_TEMPERATURES:
            point = replace(guess, temperature=temperature)
            found = self._corrector.correct_damped(point, Newton.MAX_TOLERANCE, Newton.EXTRA_STEPS_AT_START)
            if found:
                self._accept(found)
                self._fallback = None
                self._forward = found.linear.orientation()
                return
        raise Stopped("Newton's method found no start", retry=True)

    def warm_start(
        self, policy: Policy, distribution: Floats, temperature: float | None = None, tolerance: float | None = None
    ) -> None:
        """From a state near the equilibrium, solve directly at `temperature`, by default the typical final one."""
        self.warm_started = True
        self._tolerance = tolerance
        if temperature is None:
            temperature = WarmStart.TEMPERATURE_FACTOR * self._typical_final_temperature
        try:
            guess = starts.from_state(self._system(*policy.shape[2:]), policy, distribution, temperature)
            found = solve_directly(self._corrector, guess, tolerance)
        except TooLargeError as error:
            raise Stopped(str(error), retry=True) from None
        if found is None:
            raise Stopped("the start was too far from an equilibrium", retry=True)
        self._accept(found)

    def follow(self, *, target: float = 0.0) -> None:
        """Lower the temperature to `target`, or by default until the certificate should hold."""
        step_size = StepSizeControl()
        while True:
            temperature = self.current.point.temperature
            arrived = temperature <= target if target else self._regret_is_small()
            if self._grow_grid(final=arrived or temperature < self._typical_final_temperature):
                if self.current.point.temperature > temperature:  # The new grid sent the path back.
                    step_size = StepSizeControl()
                continue
            if arrived or temperature < Homotopy.MIN_TEMPERATURE:
                return
            found = step_size.advance(partial(self._try_step, target=target))
            if found is None:
                found = self._pass_turning_point()
            if found is None:
                found = self._jump_to_another_branch()
            self._accept(found)

    def polish(self) -> None:
        """Take Newton steps at the last temperature, and keep the best. Rounding sets a floor that varies by game."""
        point = self.current.point
        solved_directly = False
        for _ in range(Homotopy.MAX_POLISH_STEPS):
            if is_polished(self.current.linear):
                return
            linear = self._corrector.linearise(point, Response)
            if linear.residual_norm < self.current.linear.residual_norm:
                self._accept(PathPoint(point, linear, 1))
            if is_polished(linear):
                return
            step = linear.directions().newton
            if not np.isfinite(step).all():
                return
            point, distance = linear.advanced(step)
            if distance > Newton.RESIDUAL_PER_DISTANCE * tolerance_at(point.temperature):
                # Newton's method is diverging. Successive linearisation gets one try.
                if solved_directly:
                    return
                found = solve_directly(self._corrector, self.current.point, Homotopy.POLISH_TOLERANCE)
                if found is None:
                    return
                self._accept(found)
                point = found.point
                solved_directly = True

    def pile_up(self) -> str | None:
        """Words for Karma that piles up at the top of the grid, if it does."""
        if self.latest is None:
            return None
        return describe_pile_up(self.game, self.latest.karma_distribution, self.heavy_tail)

    @property
    def _typical_final_temperature(self) -> float:
        return Homotopy.TYPICAL_FINAL_TEMPERATURE * (1 - max(each.discount for each in self.game.types))

    def _system(self, balances: int, actions: int) -> System:
        return starts.build_system(self.game, self.prior_slope, balances, actions)

    def _accept(self, found: PathPoint) -> None:
        if self._current is not None:
            last = self._current.point
            if last.temperature > found.point.temperature and last.temperature >= GridGrowth.INTERIM_SHARE:
                self._fallback = last
        self._current = found
        on_same_grid = [each for each in self._recent if each.system is found.point.system]
        self._recent = [found.point, *on_same_grid][: Arclength.RECENT_POINTS]
        self.history.append((self.budget.used, found.linear.regret, found.linear.residual_norm))

    def _regret_is_small(self) -> bool:
        """Whether each type's regret is within both of the certificate's limits, taken on its own scale."""
        point, linear, _ = self.current
        if point.restart_rate > Smoothing.MIN_RESTART_RATE:
            return False
        limits = []
        for response in linear.types:
            by_cost = EXPLOITABILITY_TOLERANCE * response.kind.scale
            by_stake = STAKE_TOLERANCE * response.mean_stake
            limits.append(min(by_cost, by_stake) if by_stake else by_cost)
        return bool((linear.regrets <= Homotopy.REGRET_MARGIN * np.array(limits)).all())

    # Steps along the path

    def _try_step(self, ratio: float, target: float) -> PathPoint | None:
        """The point at `ratio` times the temperature, unless the corrector fails or lands on another branch."""
        point = self.current.point
        ratio = limited_ratio(ratio, point.temperature, target)
        predicted = replace(point, temperature=point.temperature * ratio)
        found = self._corrector.correct(predicted, tolerance_at(predicted.temperature))
        if found is None or self._has_turned_back(found):
            return None
        distance = float(abs(found.point.field - predicted.field).sum())
        length = -math.log(ratio)
        plausible = Jumps.FREE_DISTANCE + Jumps.SPEED_FACTOR * self._speed * length
        if ratio < Jumps.TRUSTED_RATIO and distance > plausible:
            return None
        self._speed = distance / length
        return found

    def _has_turned_back(self, found: PathPoint) -> bool:
        """Whether the path leads to lower temperatures at the current point, and to higher ones at `found`."""
        return found.linear.orientation() != self._forward and self.current.linear.orientation() == self._forward

    def _pass_turning_point(self) -> PathPoint | None:
        # The last points may lie just past the turning point, within their tolerance, where there is no solution.
        for point in self._recent:
            start = self._corrector.correct_damped(point, Arclength.START_TOLERANCE, Newton.EXTRA_STEPS_AT_TURN)
            if start:
                return pass_turning_point(self._corrector, start, self._forward, self.current.point.temperature)
        return None

    def _jump_to_another_branch(self) -> PathPoint:
        """Look for any solution at a lower temperature, by damped Newton and then by successive linearisation."""
        point = self.current.point
        for ratio in Jumps.JUMP_RATIOS:
            guess = replace(point, temperature=point.temperature * ratio)
            found = self._corrector.correct_damped(guess, tolerance_at(guess.temperature), Newton.EXTRA_STEPS_AT_JUMP)
            if found:
                return found
        temperature = min(self._typical_final_temperature, StepSize.INITIAL_RATIO * point.temperature)
        found = solve_directly(self._corrector, replace(point, temperature=temperature))
        if found:
            return found
        reason = f"it lost the path at temperature {point.temperature:.1e}"
        if _fills_capacity_exactly(self.game, point):
            reason += ", where the highest bids fill the capacity exactly and the price jumps"
        raise Stopped(reason, retry=True)

    # Growth of the grid

    def _grow_grid(self, final: bool) -> bool:
        """Move to a larger grid if too much of the population sits at an edge of this one. Returns whether it did."""
        point, linear, _ = self.current
        size = self._needed_size(final)
        if size == (linear.grid.balances, linear.grid.actions):
            return False
        try:
            found = self._solve_on(self._system(*size))
            if found:
                self._accept(found)
                if found.point.temperature == point.temperature:
                    shares = found.linear.karma_distribution
                    self.heavy_tail |= tail_is_heavy(self.game, linear.karma_distribution, shares)
            elif self.warm_started:
                raise Stopped("it lost the path as the grid grew", retry=True)
            else:
                self.start(size)
        except TooLargeError as error:
            raise Stopped(str(error), retry=False) from None
        return True

    def _needed_size(self, final: bool) -> tuple[int, int]:
        """The numbers of balances and actions. Before the `final` points, more agents may sit at the edges."""
        point, linear, _ = self.current
        if final:
            tail_limit = self.final_tail
            top_bid_limit = GridGrowth.FINAL_TOP_BID
        else:
            tail_limit = max(point.temperature, GridGrowth.INTERIM_SHARE)
            top_bid_limit = max(GridGrowth.TOP_BID_PER_TEMPERATURE * point.temperature, GridGrowth.INTERIM_SHARE)

        balances = linear.grid.balances
        if linear.karma_distribution[-1] > tail_limit and not self.heavy_tail:
            balances = more_balances(linear.karma_distribution, tail_limit)
        actions = linear.grid.actions
        action_distribution = point.system.coordinates.actions(point.field, linear.taken)
        if action_distribution[-self.game.num_options :].sum() > top_bid_limit:
            actions = more_actions(self.game, actions)
        return within_rules(self.game, balances, actions)

    def _solve_on(self, system: System) -> PathPoint | None:
        """The current point on a larger grid.

        At a low temperature or near a turning point, the change can be too much for Newton's method. An earlier point
        is tried next, and successive linearisation last.
        """
        candidates = [] if self.warm_started else [self.current.point, self._fallback]
        for point in filter(None, candidates):
            guess = starts.on_larger_grid(point, system)
            tolerance = tolerance_at(point.temperature)
            found = self._corrector.correct_damped(guess, tolerance, Newton.EXTRA_STEPS_ON_NEW_GRID)
            if found and not self._has_turned_back(found):
                return found
        return solve_directly(self._corrector, starts.on_larger_grid(self.current.point, system), self._tolerance)


def _fills_capacity_exactly(game: Game, point: Point) -> bool:
    capacity = game.auction.capacity
    if not capacity:
        return False
    bidding_at_least = point.field[::-1].cumsum()
    return bool(abs(bidding_at_least - capacity).min() < Homotopy.FULL_CAPACITY)
