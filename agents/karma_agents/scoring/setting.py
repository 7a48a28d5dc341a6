"""What a score is for: a game, a size and a start, with the equilibrium to score against."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from karma_agents.bidders.doubts import Doubt, Doubts, unless
from karma_gym import Equilibrium, FiniteEquilibrium, Game, load_game
from karma_gym.economy.endowment import Start
from karma_gym.finite.profile import checked_size, checked_start
from karma_gym.finite.solver import solve_finite
from karma_gym.game.limits import none_if_infinite, whole_number
from karma_gym.game.loading import GameLike
from karma_gym.nash.equilibrium import AnyEquilibrium
from karma_gym.nash.references import reference_equilibrium_quietly

FEW_AGENTS = 100
"""Below this size, the infinite game's scores can mislead."""
HOW_TO_CHOOSE = "Pass num_agents={} to score it there, or num_agents=math.inf for the infinite game."
_USUAL_EPISODES = 2000
"""Among n agents, more `episodes` than this raise the effort of sampling in proportion."""


def size_of(given: Game | AnyEquilibrium, num_agents: float | None) -> int | None:
    """The size to score at, or None for the infinite game. An equilibrium of n agents gives its own."""
    own = given.num_agents if isinstance(given, FiniteEquilibrium) else None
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
    given: AnyEquilibrium | None
    """The equilibrium that the user gave in place of a game."""
    size_was_chosen: bool
    """False if the game is infinite only because that is the default."""

    @classmethod
    def of(
        cls,
        game: GameLike | AnyEquilibrium,
        num_agents: float | None = None,
        start: str = "steady_state",
        episodes: int | None = None,
        seed: int = 0,
    ) -> Self:
        """From the arguments of `score`, which are checked."""
        given = game if isinstance(game, AnyEquilibrium) else None
        loaded = game.game if isinstance(game, AnyEquilibrium) else load_game(game)
        size = size_of(given or loaded, num_agents)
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
    def infinite_nash(self) -> Equilibrium:
        return self.given if isinstance(self.given, Equilibrium) else reference_equilibrium_quietly(self.game)

    @cached_property
    def nash(self) -> AnyEquilibrium:
        """The equilibrium that was given, if it is of this size; or else the game's own at this size."""
        if self.num_agents is None:
            return self.infinite_nash
        return self.given if isinstance(self.given, FiniteEquilibrium) else solve_finite(self.game, self.num_agents)

    def doubts_of_nash(self) -> Doubts:
        message = f"The score is against an equilibrium that is {self.nash.message}."
        return unless(self.nash.converged, Doubt("certified", message))

    def doubts_of_size(self, own_size: int | None, subject: str = "This score", remedy: str = HOW_TO_CHOOSE) -> Doubts:
        """For a bidder from an economy of `own_size`. `remedy` has `{}` in place of that size."""
        if self.size_was_chosen or own_size is None or own_size >= FEW_AGENTS:
            return ()
        message = (
            f"{subject} is for the infinite game, but it is of bidders from an economy of {own_size} agents, where "
            f"the right answer differs. {remedy.format(own_size)}"
        )
        return (Doubt(None, message),)
