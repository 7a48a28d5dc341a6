"""What a score is for: a game, a size and a start, with the equilibrium to score against."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from karma_agents.bidders.doubts import Doubt, Doubts, unless
from karma_gym import Equilibrium, Game, UnsolvableError, load_game
from karma_gym.economy.endowment import Start
from karma_gym.finite.exact.markov_solver import solve_markov
from karma_gym.finite.profile import checked_size, checked_start
from karma_gym.finite.solver import solve_finite
from karma_gym.game.limits import none_if_infinite, whole_number
from karma_gym.game.loading import GameLike
from karma_gym.game.observations import ObservationLayout
from karma_gym.nash.equilibrium import Nash
from karma_gym.nash.informed.rival_equilibrium import RivalEquilibrium
from karma_gym.nash.references import reference_equilibrium_quietly
from karma_gym.nash.rival.solver import solve_rival

FEW_AGENTS = 100
"""Below this size, the infinite game's scores can mislead."""
HOW_TO_CHOOSE = "Pass num_agents={} to score it there, or num_agents=math.inf for the infinite game."
_USUAL_EPISODES = 2000
"""Among n agents, more `episodes` than this raise the effort of sampling in proportion."""

InfiniteEquilibrium = Equilibrium | RivalEquilibrium


def size_of(given: Game | Nash, num_agents: float | None) -> int | None:
    """The size to score at, or None for the infinite game. An equilibrium of n agents gives its own."""
    own = None if isinstance(given, Game) else given.num_agents
    if num_agents is None:
        return own
    game = given if isinstance(given, Game) else given.game
    size = None if none_if_infinite(num_agents) is None else checked_size(game, num_agents)
    if own not in (None, size):
        raise ValueError(
            f"the equilibrium is one of {own} agents, and the score would be for {size or 'infinitely many'}"
        )
    return size


@dataclass(frozen=True, eq=False)
class Setting:
    """Build it with `of`. Its equilibrium is found only when a figure needs it, and with no warning."""

    game: Game
    num_agents: int | None
    """None for the infinite game."""
    start: Start
    episodes: int | None
    seed: int
    given: Nash | None
    """The equilibrium that the user gave in place of a game."""
    size_was_chosen: bool
    """False if the game is infinite only because that is the default."""

    @classmethod
    def of(
        cls,
        game: GameLike | Nash,
        num_agents: float | None = None,
        start: str = "steady_state",
        episodes: int | None = None,
        seed: int = 0,
    ) -> Self:
        """From the arguments of `score`, which are checked."""
        given = game if isinstance(game, Nash) else None
        loaded = game.game if isinstance(game, Nash) else load_game(game)
        size = size_of(given or loaded, num_agents)
        ObservationLayout(loaded, size)  # This refuses "balances" in the infinite game.
        return cls(
            game=loaded,
            num_agents=size,
            start=checked_start(start),
            episodes=None if episodes is None else whole_number("episodes", episodes, 30, 10**8),
            seed=whole_number("seed", seed, 0, 2**32 - 1),
            given=given,
            size_was_chosen=size is not None or num_agents is not None,
        )

    @property
    def effort(self) -> float:
        """Of the sampling among n agents."""
        return max((self.episodes or 0) / _USUAL_EPISODES, 1.0)

    @cached_property
    def infinite_nash(self) -> InfiniteEquilibrium:
        if isinstance(self.given, InfiniteEquilibrium):
            return self.given
        if self.game.is_informed:
            return solve_rival(self.game)
        return reference_equilibrium_quietly(self.game)

    @cached_property
    def nash(self) -> Nash:
        """The equilibrium that was given, if it is of this size; or else the game's own at this size.

        Where agents see others' balances and that cannot be found, it is the nearest that can.
        """
        if self.num_agents is None:
            return self.infinite_nash
        if self.given is not None and self.given.num_agents is not None:
            return self.given
        if not self.game.is_informed:
            return solve_finite(self.game, self.num_agents)
        with suppress(UnsolvableError):
            return solve_markov(self.game, self.num_agents)
        if not self.game.sees("balances"):
            with suppress(UnsolvableError):
                return self.infinite_nash
        return solve_finite(self.game.blind, self.num_agents)

    @property
    def has_own_nash(self) -> bool:
        """False if `nash` is only the nearest equilibrium that can be found."""
        return self.nash.num_agents == self.num_agents and self.nash.game.is_informed == self.game.is_informed

    def doubts_of_nash(self) -> Doubts:
        nash = self.nash
        if not self.has_own_nash:
            nearest = "the infinite game" if nash.game.is_informed else "agents who see only their own state"
            message = (
                f"No equilibrium of {self.num_agents:,} agents who observe {list(self.game.observes or ())} can be "
                f"found, so the regret is among rivals who play that of {nearest}. The exploitability needs none."
            )
            return (Doubt("certified", message),)
        return unless(
            nash.converged, Doubt("certified", f"The score is against an equilibrium that is {nash.message}.")
        )

    def doubts_of_size(self, own_size: int | None, subject: str = "This score", remedy: str = HOW_TO_CHOOSE) -> Doubts:
        """For a bidder from an economy of `own_size`. `remedy` has `{}` in place of that size."""
        if self.size_was_chosen or own_size is None or own_size >= FEW_AGENTS:
            return ()
        message = (
            f"{subject} is for the infinite game, but it is of bidders from an economy of {own_size} agents, where "
            f"the right answer differs. {remedy.format(own_size)}"
        )
        return (Doubt(None, message),)
