"""Games from presets, files and dicts."""

import os
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from karma_gym.files.atomic import PathLike
from karma_gym.files.settings import keyword, suggest
from karma_gym.files.text import read_document
from karma_gym.game.game import Game
from karma_gym.game.generator import random_game

GameLike = Game | PathLike | Mapping[str, Any]

_PRESETS = Path(__file__).with_name("presets")
_GENERATED = re.compile("random_([0-9]{1,20})")


def list_games() -> list[str]:
    """The names of the presets."""
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def is_game_name(text: str) -> bool:
    """Whether it names a preset or a generated game."""
    return keyword(text) in list_games() or bool(_GENERATED.fullmatch(keyword(text)))


@cache
def _preset(name: str) -> Game:
    return Game.parse({"name": name, **read_document(_PRESETS / f"{name}.toml")}, f"preset {name}")


def load_game(game: GameLike) -> Game:
    """Return the game for a preset's name, `"random_<seed>"`, the path of a TOML or JSON file, a dict, or a `Game`."""
    if isinstance(game, Game):
        return game
    if isinstance(game, Mapping):
        return Game.parse(game, "game")
    if not isinstance(game, str | os.PathLike):
        raise ValueError(f"game = {game!r}: must be a preset's name, a file, a dict or a Game")
    presets = list_games()
    if game in presets:
        return _preset(str(game))
    if os.path.exists(game):  # noqa: PTH110 - unlike Path.exists, it takes names that are too long
        return Game.parse(read_document(game), f"game in {game}")
    if keyword(game) in presets:
        return _preset(keyword(game))
    numbered = _GENERATED.fullmatch(keyword(str(game)))
    if numbered:
        return random_game(int(numbered[1]))
    raise ValueError(f"game {str(game)!r} is neither a file nor a preset; {suggest(str(game), presets)}")
