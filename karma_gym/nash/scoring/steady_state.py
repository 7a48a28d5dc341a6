"""The long-run distribution of a population that plays a given policy, by pseudo-transient continuation.

Which stationary distribution it reaches can depend on the way there, as when bids die out. So the first epochs are
played one by one. The slow remainder is covered by implicit Euler steps of growing length. Each is a stationary
problem: the step of h epochs from d ends at the steady state of agents who restart from d at the rate 1 / (h + 1).

Reference: Kelley and Keyes (1998), "Convergence analysis of pseudo-transient continuation".
"""

from bisect import bisect_left
from collections import deque

import numpy as np

from karma_gym.arrays import Floats, padded
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, fitted
from karma_gym.meanfield.errors import TooLargeError
from karma_gym.meanfield.grid import Grid, most_balances
from karma_gym.meanfield.population import Population
from karma_gym.meanfield.values import steady_from
from karma_gym.nash.budget import Budget, Stopped
from karma_gym.nash.grid_size import describe_pile_up, more_balances, tail_is_heavy, typical_karma
from karma_gym.nash.homotopy.coordinates import ByActions
from karma_gym.nash.homotopy.corrector import Corrector
from karma_gym.nash.homotopy.jacobian.response import Response
from karma_gym.nash.homotopy.point import IMPOSSIBLE, Point, System
from karma_gym.nash.parameters import GridGrowth, SteadyState


def long_run_distribution(game: Game, policy: Policy, start: Floats, budget: Budget) -> tuple[Floats, str | None]:
    """The distribution that `start` tends to; or how far it got, and what kept it from arriving."""
    trajectory = _Trajectory(game, policy, start, budget)
    obstacle = None
    try:
        drift = trajectory.play_epochs()
        if drift >= SteadyState.STATIONARY_DRIFT:
            trajectory.take_implicit_steps()
    except (Stopped, TooLargeError) as stop:
        obstacle = str(stop)
    if obstacle or trajectory.heavy_tail:
        shares = trajectory.distribution.sum(axis=(0, 1))
        obstacle = describe_pile_up(game, shares, trajectory.heavy_tail) or obstacle
    return trajectory.distribution, obstacle


class _Trajectory:
    """A population on its way. `distribution` is how far it has come."""

    def __init__(self, game: Game, policy: Policy, start: Floats, budget: Budget) -> None:
        self.distribution = start
        self.heavy_tail = False
        self._game = game
        self._policy = policy
        self._budget = budget
        self._table = policy[:, :, :0]
        """The policy on a grid with room to spare, so that it is seldom fitted again."""
        self._max_balances = _longest_scorable(self._population(), policy.shape[3])

    def play_epochs(self) -> float:
        """Play epochs until implicit steps can take over. Returns the last epoch's drift."""
        fields: deque[Floats] = deque(maxlen=SteadyState.WINDOW)
        distributions: deque[Floats] = deque(maxlen=SteadyState.WINDOW)
        last_oscillation = np.inf
        for epoch in range(1, SteadyState.CHECKPOINTS[-1] + 1):
            population = self._population()
            drift = self._play_epoch(population)
            fields.append(np.append(population.dividend, population.action_distribution))
            distributions.append(self.distribution)
            if drift < SteadyState.STATIONARY_DRIFT:
                break
            if drift < SteadyState.SMALL_CHANGE and epoch >= SteadyState.WINDOW:
                break
            if not self._budget.has_time():
                raise Stopped("it ran out of time", retry=False)
            if epoch in SteadyState.CHECKPOINTS:
                oscillation, progress = _oscillation_and_progress(fields)
                if oscillation < max(SteadyState.SMALL_CHANGE, progress):
                    break
                if oscillation > SteadyState.CYCLE_RATIO * last_oscillation:
                    balances = self.distribution.shape[2]
                    self.distribution = np.mean([padded(each, balances) for each in distributions], axis=0)
                    reason = f"the market cycles, and this is its mean over {SteadyState.WINDOW} epochs"
                    raise Stopped(reason, retry=False)
                last_oscillation = oscillation
        return drift

    def take_implicit_steps(self) -> None:
        """Cover the rest of the way, on a grid that grows as agents reach its top."""
        game = self._game
        corrector = Corrector(self._budget)
        constant_from = max(steady_from(each, game.num_options) for each in self._policy)
        time_step = SteadyState.INITIAL_TIME_STEP
        elapsed = 0.0
        on_shorter_grid = None  # The Karma distribution that this same step reached before the grid grew.
        while elapsed < SteadyState.HORIZON:
            reached = self._implicit_step(corrector, time_step)
            if reached is None:
                time_step /= SteadyState.DIVISOR_AFTER_FAILURE
                if time_step < SteadyState.MIN_TIME_STEP:
                    raise Stopped("its course could not be followed", retry=False)
                continue

            shares = reached.sum(axis=(0, 1))
            if on_shorter_grid is not None and len(on_shorter_grid) > constant_from:
                self.heavy_tail |= tail_is_heavy(game, on_shorter_grid, shares)
                self.heavy_tail |= _is_condensed(game, shares, constant_from)
            if self._grow_grid(shares):
                on_shorter_grid = shares
                continue

            change = float(abs(reached - self.distribution).sum())
            self.distribution = reached
            elapsed += time_step
            on_shorter_grid = None
            if change < SteadyState.STATIONARY_DRIFT * time_step and change < GridGrowth.FINAL_TAIL:
                return
            time_step = min(time_step * self._time_step_growth(change), SteadyState.HORIZON)

    def _policy_on_grid(self) -> Policy:
        balances = self.distribution.shape[2]
        if balances > self._table.shape[2]:
            self._table = fitted(self._game, self._policy, balances + balances // 2, self._policy.shape[3])
        return self._table[:, :, :balances, : balances * self._game.num_options]

    def _population(self) -> Population:
        return Population(self._game, self.distribution[..., None] * self._policy_on_grid())

    def _play_epoch(self, population: Population) -> float:
        """Move `distribution` on by one epoch, and return its drift."""
        following = population.following()
        occupied = np.flatnonzero(following.sum(axis=(0, 1)) > SteadyState.NEGLIGIBLE_SHARE)
        balances = max(occupied[-1] + 1, population.balances)
        if balances > self._max_balances:
            raise Stopped(f"balances pass {self._max_balances:,}, the most that the limits allow", retry=False)
        following = following[..., :balances]
        drift = float(abs(following - padded(self.distribution, balances)).sum())
        self.distribution = following / following.sum()
        return drift

    def _implicit_step(self, corrector: Corrector, epochs: float) -> Floats | None:
        """The distribution after one implicit step of so many epochs, or None if Newton's method fails."""
        population = self._population()
        table = self._policy_on_grid()
        grid = Grid(self._game, *table.shape[2:])
        states = [kind.inward(self.distribution[kind.index]).sum(axis=2) for kind in grid.kinds]
        restart_distribution = [each / each.sum() for each in states]
        system = System(grid, ByActions(grid), restart_distribution, prior=None, restart_rate=1 / (epochs + 1))

        logits = np.log(table, where=table > 0, out=np.full(table.shape, IMPOSSIBLE))
        by_type = [kind.inward(logits[kind.index]) for kind in grid.kinds]
        guess = Point(system, by_type, population.field_on(grid), population.dividend, temperature=0.0)
        found = corrector.correct_damped(guess, SteadyState.NEWTON_TOLERANCE, SteadyState.EXTRA_NEWTON_STEPS)
        if found is None:
            return None
        return corrector.linearise(found.point, Response).distribution()

    def _grow_grid(self, shares: Floats) -> bool:
        """Add balances if `shares` reaches the top, and more can help. Returns whether it did."""
        if shares[-1] <= GridGrowth.FINAL_TAIL or len(shares) >= self._max_balances or self.heavy_tail:
            return False
        balances = min(more_balances(shares, GridGrowth.FINAL_TAIL), self._max_balances)
        self.distribution = padded(self.distribution, balances)
        return True

    def _time_step_growth(self, change: float) -> int:
        if change < SteadyState.SMALL_CHANGE:
            return SteadyState.FAST_GROWTH
        if change < SteadyState.MODERATE_CHANGE or self.heavy_tail:
            return SteadyState.MODERATE_GROWTH
        return SteadyState.SLOW_GROWTH


def _oscillation_and_progress(fields: deque[Floats]) -> tuple[float, float]:
    """How far ν and the dividend went to and fro over some epochs, and how far they got."""
    width = max(map(len, fields))
    by_epoch = np.array([padded(each, width) for each in fields])
    travelled = float(abs(np.diff(by_epoch, axis=0)).sum())
    progress = float(abs(by_epoch[-1] - by_epoch[0]).sum())
    return travelled - progress, progress


def _is_condensed(game: Game, shares: Floats, constant_from: int) -> bool:
    """Whether most Karma is with agents far above both the mean and the balance from which the policy is constant."""
    held = shares * np.arange(len(shares))
    rich_from = int(max(GridGrowth.HEAVY_TAIL_MEANS * (typical_karma(game) + 1), 2 * constant_from))
    return bool(held[rich_from:].sum() > held.sum() / 2)


def _longest_scorable(population: Population, actions: int) -> int:
    """The most balances on which the limits leave room for a best response, which may outbid all of `actions`."""
    game = population.game

    def too_long(balances: int) -> bool:
        needed_actions = max(actions + game.num_options, population.enough_actions(balances))
        return balances > most_balances(game, needed_actions)

    candidates = range(1, most_balances(game, actions) + 1)
    longest = bisect_left(candidates, True, key=too_long)
    return max(longest, population.balances)
