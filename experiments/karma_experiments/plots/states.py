"""Which pairs of a type and an urgency level a figure shows, and what it calls them."""

import numpy as np

from karma_experiments.plots.labels import literal
from karma_gym import Game

MOST_PANELS = 12
"""The most pairs of a type and an urgency level that a figure shows."""


def shown_states(game: Game, most: int = MOST_PANELS) -> list[tuple[int, int]]:
    """Pairs of a type and an urgency level; evenly spread ones if there are more than `most`."""
    count = game.num_types * game.num_urgencies
    chosen = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    return [divmod(int(index), game.num_urgencies) for index in chosen]


def type_label(game: Game, kind: int) -> str:
    return literal(game.type_names[kind], 24, stand_in=f"(type {kind})")


def state_label(game: Game, kind: int, urgency: int) -> str:
    return (f"{type_label(game, kind)}, " if game.num_types > 1 else "") + f"urgency {urgency}"
