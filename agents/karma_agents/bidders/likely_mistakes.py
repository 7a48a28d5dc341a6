"""Warnings about an agent whose score is right, and yet perhaps not the one that its author meant."""

import warnings
from typing import Any

from karma_agents.sb3 import GAME_ATTRIBUTE
from karma_gym import Game

MUCH_CLIPPING = 0.05
_HORIZON_FACTOR = 1.25
"""A model's effective horizon, 1 / (1 - gamma), may differ from the game's by this factor without a note."""


def warn_of_discount(model: Any, game: Game) -> None:
    gamma = getattr(model, "gamma", None)
    if not isinstance(gamma, float | int) or not model.num_timesteps or hasattr(model, GAME_ATTRIBUTE):
        return
    lowest = game.discounts.min()
    highest = game.discounts.max()
    if not (1 - highest) / _HORIZON_FACTOR <= 1 - gamma <= (1 - lowest) * _HORIZON_FACTOR:
        discount = f"{lowest:g}" if lowest == highest else f"{lowest:g} to {highest:g}"
        warnings.warn(
            f"The model was trained with gamma={gamma:g}, and the game's discount is {discount}. It was trained for "
            "another objective than the one that it is scored on.",
            stacklevel=5,
        )


def warn_of_clipping(share: float) -> None:
    """`share` is that of the actions in play that could not be afforded."""
    if share >= MUCH_CLIPPING:
        warnings.warn(
            f"{share:.0%} of the agent's actions cannot be afforded, and are clipped. If it was trained with masks, "
            "take them as a second argument, or return logits and pass Agent(actor, logits=True). If it was not, "
            "Agent(actor, use_masks=False) says so.",
            stacklevel=2,
        )
