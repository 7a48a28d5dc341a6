"""`load_log`, for a folder or a CSV file."""

import os
from pathlib import Path

from karma_gym.files.atomic import PathLike
from karma_gym.game.loading import GameLike, load_game
from karma_gym.logs.csv_file import read_csv
from karma_gym.logs.folder import read_folder
from karma_gym.logs.log import Log
from karma_gym.logs.writer import PATTERN, flush_folder


def is_log_path(thing: object) -> bool:
    """Whether it names a CSV file, or a folder that holds a log."""
    if not isinstance(thing, str | os.PathLike):
        return False
    path = Path(thing)
    flush_folder(path)
    return path.suffix.lower() in (".csv", ".tsv") or (path.is_dir() and any(path.glob(PATTERN)))


def load_log(path: PathLike, game: GameLike | None = None) -> Log:
    """Open the folder that environments wrote with `log=`, or a CSV file of self-play.

    Args:
        path: A CSV file has the columns episode, epoch, agent, urgency, karma and action, in any order, and type if
            the game has several. It needs every column that the game `observes`, and may have reward too. Other
            columns are left out.
        game: A CSV file needs it. A folder holds its own, so pass one only to insist on it, or for its custom rules.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path = {path!r}: must be a log's folder, or a CSV file")
    if Path(path).is_dir():
        return read_folder(Path(path), game)
    if not Path(path).exists():
        raise ValueError(f"there is no log at {path}")
    if game is None:
        raise ValueError(f'a CSV file does not hold its game, so pass that too, as in load_log({str(path)!r}, "paper")')
    return read_csv(Path(path), load_game(game))
