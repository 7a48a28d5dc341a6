"""`Policies`: a table for each agent of a population."""

from collections.abc import Iterator, Mapping

import numpy as np

from karma_gym import Game
from karma_gym.arrays import Floats, Integers
from karma_gym.files.archive import read_archive, write_archive
from karma_gym.files.atomic import PathLike
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import Policy, checked_policy, saved_game


class Policies(Mapping[str, Policy]):
    """What independent learners come to: a mapping from the PettingZoo agents' names to their tables.

    `score` and `score_population` take it.

    Args:
        tables: `[learner, type, urgency, karma, action]`. The axis of types has length 1 if each learner has one type.
        learners: For each agent, the number of its table.
    """

    def __init__(self, game: GameLike, tables: Floats, learners: Integers) -> None:
        self.game = game = load_game(game)
        self._tables = tables
        self._learners = learners
        whole = [np.broadcast_to(table, (game.num_types, *table.shape[1:])) for table in tables]
        self._by_name = {f"agent_{number}": whole[learner] for number, learner in enumerate(learners)}

    def __getitem__(self, name: str) -> Policy:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        return f"Policies({len(self._tables)} tables for {len(self)} agents)"

    def __reduce__(self) -> tuple[type, tuple[Game, Floats, Integers]]:
        return type(self), (self.game, self._tables, self._learners)

    def save(self, path: PathLike) -> None:
        """Write an `.npz` file, atomically."""
        arrays = {"tables": self._tables, "learners": self._learners}
        write_archive(path, "population", {"game": self.game.to_dict()}, arrays)

    @classmethod
    def load(cls, path: PathLike, game: GameLike | None = None) -> "Policies":
        """Read what `save` wrote. With `game`, refuse a file that was made for another."""
        header, arrays = read_archive(path, ("population",))
        try:
            settings = header["game"]
            tables = arrays["tables"]
            learners = arrays["learners"]
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks its {error.args[0]}") from None
        made_for = saved_game(path, settings, game)
        if (
            tables.ndim != 5
            or tables.shape[1] not in (1, made_for.num_types)
            or (learners.ndim, learners.dtype.kind) != (1, "i")
            or not ((learners >= 0) & (learners < len(tables))).all()
        ):
            raise ValueError(f"{path} is damaged: its tables do not fit its agents")
        for table in tables:
            checked_policy(made_for, np.broadcast_to(table, (made_for.num_types, *table.shape[1:])))
        return cls(made_for, tables, learners)
