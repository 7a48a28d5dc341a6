"""Reasons not to take a score at face value. They travel as data, and a public function warns of them once."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

from karma_agents.sb3 import GAME_ATTRIBUTE
from karma_gym import ConvergenceWarning, Game

ScoreFlag = Literal["stationary", "settled", "certified", "known_game", "verified"]
SCORE_A_LOG = (
    "Any agent can be scored from a log of its play:\n"
    '    env = ...(..., log="runs/play")  # then play with your own loop\n'
    '    karma_agents.score(karma_gym.load_log("runs/play"))'
)
_MUCH_CLIPPING = 0.05
_HORIZON_FACTOR = 1.25
"""A model's effective horizon, 1 / (1 - gamma), may differ from the game's by this factor without a doubt."""


class Doubt(NamedTuple):
    flag: ScoreFlag | None
    """The field of a `Score` that it makes false. With None the score is right, but perhaps not the one meant."""
    message: str = ""
    """What to warn of. It is empty if the flag is enough."""

    @property
    def is_numerical(self) -> bool:
        """Whether it is about the computation, and not about how the bidder was read."""
        return self.flag in ("stationary", "settled", "certified")


Doubts = tuple[Doubt, ...]


def unless(holds: bool, doubt: Doubt) -> Doubts:
    return () if holds else (doubt,)


def unverified(problem: str) -> Doubt:
    """The bidder may have been misread."""
    return Doubt("verified", f"The score is not verified. {problem}. {SCORE_A_LOG}")


def unreadable(problem: str) -> ValueError:
    """The refusal of a bidder that cannot be read."""
    return ValueError(f"{problem}. {SCORE_A_LOG}")


def doubts_of_discount(model: Any, game: Game) -> Doubts:
    gamma = getattr(model, "gamma", None)
    if not isinstance(gamma, float | int) or not model.num_timesteps or hasattr(model, GAME_ATTRIBUTE):
        return ()
    lowest = game.discounts.min()
    highest = game.discounts.max()
    discount = f"{lowest:g}" if lowest == highest else f"{lowest:g} to {highest:g}"
    message = (
        f"The model was trained with gamma={gamma:g}, and the game's discount is {discount}. It was trained for "
        "another objective than the one that it is scored on."
    )
    return unless((1 - highest) / _HORIZON_FACTOR <= 1 - gamma <= (1 - lowest) * _HORIZON_FACTOR, Doubt(None, message))


def doubts_of_clipping(share: float) -> Doubts:
    """`share` is that of the actions in play that could not be afforded."""
    message = (
        f"{share:.0%} of the agent's actions cannot be afforded, and are clipped. If it was trained with masks, "
        "take them as a second argument, or return logits and pass Agent(actor, logits=True). If it was not, "
        "Agent(actor, use_masks=False) says so."
    )
    return unless(share < _MUCH_CLIPPING, Doubt(None, message))


def warn_once(doubts: Iterable[Doubt]) -> None:
    """Give each message once, as a warning about the line that called the caller.

    Of the numerical doubts only the first is given, since it tends to cause the others. Each has its flag.
    """
    spoken = [doubt for doubt in dict.fromkeys(doubts) if doubt.message]
    for doubt in spoken:
        if not doubt.is_numerical:
            warnings.warn(doubt.message, stacklevel=3)
    numerical = next((doubt for doubt in spoken if doubt.is_numerical), None)
    if numerical is not None:
        warnings.warn(numerical.message, ConvergenceWarning, stacklevel=3)
