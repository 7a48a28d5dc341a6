"""Bidders as they are named on the command line."""

from pathlib import Path

from karma_agents.heuristics import heuristics
from karma_agents.tables import policy_table
from karma_experiments.comparison import BASELINES
from karma_experiments.user_code import user_function
from karma_gym.files.settings import keyword, suggest
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy
from karma_gym.nash.solver import solve


def named_policy(reference: str, game: Game) -> Policy:
    """The table for "nash", a heuristic, a `.npz` table, a `.zip` model or `file.py:function`."""
    if function := user_function(reference):
        agent = function.load()
        try:
            return policy_table(agent, game)
        except Exception as error:
            raise ValueError(f"{reference} failed: {type(error).__name__}: {error}") from error
    if Path(reference).is_file():
        return policy_table(reference, game)
    if (name := keyword(reference)) in BASELINES:
        return solve(game).policy if name == "nash" else heuristics(game)[name]
    raise ValueError(f"bidder {reference!r} is not a file; {suggest(reference, list(BASELINES))}, or file.py:function")


def names(references: list[str]) -> list[str]:
    """A short name for each: its function or file, with its folder or a number where those would repeat."""
    stems = [each.rpartition(":")[2] if ".py:" in each else Path(each).stem for each in references]
    if len(set(stems)) < len(stems):
        stems = [f"{Path(each).parent.name}_{stem}" for each, stem in zip(references, stems, strict=True)]
    taken = [*BASELINES, *map(str.lower, stems)]
    return [f"{stem}_{number}" if taken.count(stem.lower()) > 1 else stem for number, stem in enumerate(stems, 1)]
