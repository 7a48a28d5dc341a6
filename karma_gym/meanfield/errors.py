"""The assumptions of the mean-field model, and how it says no."""

import warnings
from collections.abc import Iterable

from karma_gym.game.game import Game


class UnsolvableError(ValueError):
    """The theory of stationary equilibria does not cover this game. It can still be simulated."""


class TooLargeError(UnsolvableError):
    """The game needs a larger grid than the limits allow."""


class ConvergenceWarning(UserWarning):
    """A result could not be certified, or a score did not settle."""


def warn_of(doubts: Iterable[str], stacklevel: int = 2) -> None:
    """Give a `ConvergenceWarning` for each of a result's doubts. `stacklevel` is as the caller would give it."""
    for doubt in doubts:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=stacklevel + 1)


def broken_assumption(game: Game) -> str | None:
    """The assumption of the model that `game` breaks, if any."""
    auction = game.auction
    if auction.matching != "random":
        return "the solver assumes random matching in the whole population, and auction.matching is a graph"
    if auction.participants == "all" and (auction.is_custom or auction.allocation != "highest"):
        return (
            "the solver assumes that the whole population's auction has one cut-off bid, "
            'which needs allocation = "highest" and a built-in payment'
        )
    return None


def require_modelled(game: Game) -> None:
    """Raise `UnsolvableError`, with the assumption, if the mean-field model does not cover `game`."""
    if reason := broken_assumption(game):
        raise UnsolvableError(f"cannot solve this game: {reason}. It can still be simulated.")
    if game.is_informed:
        raise UnsolvableError(
            f"this tool is for agents who see only their own state, and this game has observes = "
            f"{list(game.observes or ())}. Use karma_gym.solve and karma_agents.score, or pass game.blind"
        )
