"""`equilibria`: solve a game from many starts, and keep the distinct certified results.

The starts are the result of `solve`, the ends of the paper's dynamics, the equilibria of the game with more and with
less Karma, and each equilibrium found with its bids scaled up and down.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import get_args

from karma_gym.arrays import Floats, padded_sum
from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import Policy
from karma_gym.meanfield.errors import TooLargeError, warn_of
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.budget import Budget
from karma_gym.nash.equilibrium import Equilibrium
from karma_gym.nash.homotopy.search import search_near
from karma_gym.nash.iterative.rules import FirstPolicy, Options
from karma_gym.nash.parameters import MultiStart
from karma_gym.nash.references import stored_reference
from karma_gym.nash.solver import checked_budget, solve_quietly
from karma_gym.nash.warm_start import require_alike, with_bids_scaled

_Trial = Callable[[], Equilibrium | None]


class Equilibria(list[Equilibrium]):
    """The distinct certified equilibria that a search found, from the cheapest up. The game may have others."""

    starts: int = 0
    """How many starts were tried."""
    finished: bool = True
    """False if the time limit ended the search while it still had starts to try."""

    @property
    def cost_range(self) -> tuple[float, float]:
        """The lowest and the highest `mean_cost`."""
        return self.range_of("mean_cost")

    def range_of(self, figure: str) -> tuple[float, float]:
        """The lowest and the highest value of an attribute, such as "efficiency". Both are NaN if none was found."""
        values = [float(getattr(each, figure)) for each in self]
        return min(values, default=math.nan), max(values, default=math.nan)


def are_distinct(one: Equilibrium, other: Equilibrium) -> bool:
    """Whether two equilibria of a game differ in who holds how much Karma, in who wins, or in who takes which option.

    Policies and bids are not compared. Agents can be indifferent, as among bids that never win, and their choice
    then changes nothing for anyone.
    """
    gaps = [padded_sum([one.distribution, -other.distribution]), one.outcomes - other.outcomes]
    if one.usage is not None and other.usage is not None:
        gaps.append(one.usage - other.usage)
    return any(abs(gap).sum() / 2 > MultiStart.DISTINCT for gap in gaps)


class _StartQueue:
    """A queue of starts. Each new equilibrium adds some of its own."""

    def __init__(self, game: Game, budget: Budget) -> None:
        self.found = Equilibria()
        self.queue: deque[_Trial] = deque()
        self._game = game
        self._budget = budget

    def run(self, progress: Callable[[int], object] | None) -> None:
        while self.queue:
            self.keep(self.queue.popleft()())
            self.found.starts += 1
            if progress is not None:
                progress(self.found.starts)
            if not self._budget.has_time():
                self.found.finished = False
                return

    def keep(self, result: Equilibrium | None) -> None:
        if result is None or not result.converged or not all(are_distinct(result, each) for each in self.found):
            return
        self.found.append(result)
        if self._game.auctioned.any():
            self.queue.extend(partial(self._with_bids_scaled, result, factor) for factor in MultiStart.BID_FACTORS)
        if len(self.found) == 1:
            self.queue.extend(partial(self._via_other_karma, result, factor) for factor in MultiStart.KARMA_FACTORS)

    def from_scratch(self) -> Equilibrium:
        return stored_reference(self._game) or solve_quietly(self._game, Budget(seconds=self._budget.seconds_left))

    def near(self, state: Equilibrium) -> Equilibrium | None:
        return self._near(self._game, state.policy, state.distribution)

    def after_dynamics(self, start: FirstPolicy) -> Equilibrium | None:
        options = Options(step=MultiStart.DYNAMICS_STEP, policy_rate=MultiStart.DYNAMICS_POLICY_RATE, start=start)
        budget = Budget(MultiStart.DYNAMICS_ITERATIONS, self._budget.seconds_left)
        try:
            state = solve_quietly(self._game, budget, "evolutionary", options)
        except TooLargeError:
            return None
        return self.near(state)

    def _with_bids_scaled(self, state: Equilibrium, factor: float) -> Equilibrium | None:
        return self._near(self._game, with_bids_scaled(self._game, state.policy, factor), state.distribution)

    def _via_other_karma(self, state: Equilibrium, factor: float) -> Equilibrium | None:
        try:
            other = self._game.replace(mean_karma=factor * self._game.mean_karma, currency={"endowment": "equal"})
        except ValueError:  # The cap does not allow it.
            return None
        neighbour = self._near(other, state.policy, state.distribution)
        return neighbour and self.near(neighbour)

    def _near(self, game: Game, policy: Policy, distribution: Floats) -> Equilibrium | None:
        budget = Budget(MultiStart.MAX_ITERATIONS, self._budget.seconds_left)
        try:
            return search_near(game, policy, distribution, budget)
        except TooLargeError:
            return None


def equilibria(
    game: GameLike = "paper",
    *,
    init: Equilibrium | None = None,
    time_limit: float = 60.0,
    progress: Callable[[int], object] | None = None,
) -> Equilibria:
    """Search for the infinite game's equilibria from many starts. It may well miss some.

    The result is a list of the distinct certified equilibria, from the cheapest up, and its `cost_range` holds their
    lowest and highest mean cost. Two are distinct if more than 0.2 % of the population would have to move to turn
    one's distribution of states, or of outcomes, into the other's. A `ConvergenceWarning` says if the list is empty.

    Args:
        init: An earlier result to start from as well. If it is an equilibrium of this game, it is in the list.
        time_limit: Seconds after which no further start is tried. The list's `finished` is then False.
        progress: Called with the count of starts so far.

    Raises:
        UnsolvableError: The game breaks an assumption of the theory, or is too large.
    """
    game = load_game(game)
    starts = _StartQueue(game, checked_budget(time_limit=time_limit))
    starts.queue.append(starts.from_scratch)
    if init is not None:
        require_alike(init, game)
        if init.game == game and init.converged:
            starts.keep(init)
        else:
            starts.queue.append(partial(starts.near, init))
    starts.queue.extend(partial(starts.after_dynamics, start) for start in get_args(FirstPolicy))
    with single_threaded():
        starts.run(progress)

    found = starts.found
    found.sort(key=lambda each: each.mean_cost)
    if not found:
        cause = "" if found.finished else f" within time_limit = {time_limit:g} seconds"
        warn_of([f"No equilibrium was certified{cause}. solve(game) says why."])
    return found
