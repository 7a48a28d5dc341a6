"""An economy or an environment keeps the game that it was made with, since much in it is computed from that game."""

from typing import TYPE_CHECKING

from karma_gym.game.game import Game

MAKE_ANOTHER = "Make a new environment or economy for each game; game.replace(...) gives a game with other settings"


class FixedGame:
    """The attribute `game`, which can be set once. With no `__get__`, it is read from the instance like any other."""

    def __set__(self, holder: object, game: Game) -> None:
        if vars(holder).setdefault("game", game) != game:
            raise ValueError(f"the game of this {type(holder).__name__} cannot be changed. {MAKE_ANOTHER}")

    if TYPE_CHECKING:

        def __get__(self, holder: object, owner: type | None = None) -> Game: ...
