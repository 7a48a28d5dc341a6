"""The reference equilibria of the presets and of the suites' games, which are the same in every release.

A game can have several equilibria, and a change to the solver could switch it from one to another. That would move
every score. So the games that come with the package are scored against the files in this folder.

To add one for a new preset or suite, run `python -m karma_gym.nash.references NAME`. A released file never changes.
"""

import copy
from functools import cache
from pathlib import Path

from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike, load_game
from karma_gym.meanfield.errors import warn_of
from karma_gym.nash.equilibrium import Equilibrium, rechecked
from karma_gym.nash.solver import solve_quietly, with_columns_of

FOLDER = Path(__file__).with_name("equilibria")


def reference_names() -> list[str]:
    """The games that have a stored equilibrium."""
    return sorted(path.stem for path in FOLDER.glob("*.npz"))


@cache
def _stored(name: str) -> Equilibrium:
    stored = Equilibrium.load(FOLDER / f"{name}.npz")
    assert isinstance(stored, Equilibrium)
    return stored


@cache
def _checked(name: str) -> Equilibrium:
    """The stored state, with its certificate and its values computed afresh."""
    stored = _stored(name)
    checked = rechecked(stored, stored.game, "its file or the model has changed")
    if not checked.converged:
        raise ValueError(f"the reference equilibrium of {name} is {checked.message}; reinstall karma-gym")
    return checked


def stored_reference(game: Game) -> Equilibrium | None:
    """The stored equilibrium of `game`. A variant keeps its preset's name, so the settings must match too."""
    if game.name in reference_names() and not game.is_informed and _stored(game.name).game == game.blind:
        return with_columns_of(game, copy.deepcopy(_checked(game.name)))
    return None


def reference_equilibrium_quietly(game: GameLike) -> Equilibrium:
    """`reference_equilibrium`, with no warning. The result has its `doubts`."""
    game = load_game(game)
    return stored_reference(game) or solve_quietly(game)


def reference_equilibrium(game: GameLike) -> Equilibrium:
    """The equilibrium that agents in `game` are scored against: the stored one, or else what `solve` finds."""
    found = reference_equilibrium_quietly(game)
    warn_of(found.doubts)
    return found


def add_reference(name: str) -> Path:
    """Solve a preset or a `random_<seed>`, and store the result."""
    game = load_game(name)
    if game.name != name:
        raise ValueError(f"{name!r} is not the exact name of a preset or of a random game")
    path = FOLDER / f"{name}.npz"
    if path.exists():
        raise ValueError(f"{name} has a reference already, and replacing it would move its scores")
    found = solve_quietly(game, cache=False)
    if not found.converged:
        raise ValueError(f"the equilibrium of {name} is {found.message}")
    found.save(path)
    return path
