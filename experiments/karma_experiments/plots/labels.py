"""The labels of figures: users' names, and the pairs of a type and an urgency level that are shown.

A name that the font cannot draw, or that is too long, gets a key that the page explains.
"""

import hashlib
import re

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from karma_gym import Game

_KEY = re.compile(r"\[[0-9a-f]{4,}\]")
_named: dict[str, str] = {}
"""The name that each key stands for."""

MOST_PANELS = 12
"""The most pairs of a type and an urgency level that a figure shows."""


def _can_draw(letter: str) -> bool:
    fonts = (get_font(findfont(FontProperties(family=[family]))) for family in rcParams["font.family"])
    return any(font.get_char_index(ord(letter)) for font in fonts)


def _key(name: str) -> str:
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()
    keys = (f"[{digest[:length]}]" for length in range(4, len(digest)))
    return next(key for key in keys if _named.setdefault(key, name) == name)


def literal(name: str, width: int = 48, stand_in: str | None = None) -> str:
    """A name as a label of about `width` letters at most, which is not read as mathematics.

    `stand_in` is shown in place of a key, for a figure that may have no page to explain one.
    """
    whole = " ".join(name.split())
    label = "".join(filter(_can_draw, whole))
    if label != whole or len(label) > width:
        key = stand_in or _key(name)
        label = f"{label[: max(width - len(key) - 1, 0)].strip()} {key}".strip()
    # Legends leave out a label that starts with an underscore.
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$") or "?"


def keys_in(figure: Figure) -> dict[str, str]:
    """The keys that a figure shows, each with its name."""
    texts = (text.get_text() for text in figure.findobj(Text))
    return {key: _named[key] for text in texts for key in _KEY.findall(text) if key in _named}


def shown_states(game: Game, most: int = MOST_PANELS) -> list[tuple[int, int]]:
    """Pairs of a type and an urgency level; evenly spread ones if there are more than `most`."""
    count = game.num_types * game.num_urgencies
    chosen = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    return [divmod(int(index), game.num_urgencies) for index in chosen]


def type_label(game: Game, kind: int) -> str:
    return literal(game.type_names[kind], 24, stand_in=f"(type {kind})")


def state_label(game: Game, kind: int, urgency: int) -> str:
    return (f"{type_label(game, kind)}, " if game.num_types > 1 else "") + f"urgency {urgency}"
