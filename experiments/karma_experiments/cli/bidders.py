"""Bidders as they are named on the command line: reading them, and scoring them."""

import dataclasses
import inspect
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from karma_agents import Agent, policy_table
from karma_agents.baselines.registry import BASELINES, TABLES, baseline
from karma_agents.bidders.tables import table_rows
from karma_agents.scoring.adaptive_table import most_rows, trimmed
from karma_agents.scoring.setting import Setting
from karma_agents.scoring.strategies import read
from karma_experiments.cli.terminal import note
from karma_experiments.comparison.compare import Comparison, require_reference, scored
from karma_experiments.inputs.user_code import user_function
from karma_experiments.inputs.zoo import zoo_agent
from karma_gym import Game
from karma_gym.files.settings import keyword, suggest
from karma_gym.game.loading import is_game_name
from karma_gym.game.policy import Policy

_HOW_TO_CHOOSE = "Pass --agents {} to score it there, or --agents inf for the infinite game."
_SIMULATED_BALANCES_FACTOR = 16
"""With no equilibrium to show how far a bidder saves, it is asked about this many times the usual balances."""


@contextmanager
def blaming(reference: str) -> Iterator[None]:
    """Whatever goes wrong in a user's function or model becomes one message that names it."""
    try:
        yield
    except ValueError as error:
        if reference in str(error) or repr(reference) in str(error):
            raise
        raise ValueError(f"{reference} failed: {error}") from error
    except (ImportError, OSError):
        raise
    except (Exception, SystemExit) as error:
        raise ValueError(f"{reference} failed: {type(error).__name__}: {error}") from error


def named_function(reference: str) -> Any:
    """What `file.py:function` names. A function that takes no arguments is called, and its result is meant."""
    function = user_function(reference)
    if function is None:
        raise ValueError(f"{reference!r} must have the form file.py:function")
    found = function.load()
    with blaming(reference):
        return found if inspect.signature(found).parameters else found()


def is_model(reference: str) -> bool:
    return reference.lower().endswith(".zip")


def named_bidder(reference: str, game: Game, **how_to_read: Any) -> Any:
    """The bidder for a baseline, a `.npz` table, a `.zip` model, an RL Zoo run or `file.py:function`.

    `how_to_read` holds arguments of `Agent`. They are for models and functions, and override an `Agent`'s own.
    """
    if user_function(reference):
        found = named_function(reference)
        agent = found if isinstance(found, Agent) else Agent(found)
        return dataclasses.replace(agent, **how_to_read)
    if Path(reference).is_file():
        return Agent(reference, **how_to_read) if is_model(reference) else reference
    if keyword(reference) in BASELINES:
        return baseline(keyword(reference), game)
    if Path(reference).is_dir():
        return dataclasses.replace(zoo_agent(Path(reference), game), **how_to_read)
    raise ValueError(f"bidder {reference!r} is not a file; {suggest(reference, list(BASELINES))}, or file.py:function")


def named_policy(reference: str, game: Game) -> Policy:
    """The table of a named bidder, to be simulated."""
    bidder = named_bidder(reference, game)
    if isinstance(bidder, Agent) and bidder.memory:
        raise ValueError(f"{reference} has memory, and only a table can be simulated; evaluate scores it")
    with blaming(reference):
        if not isinstance(bidder, Agent):
            return policy_table(bidder, game)
        rows = min(_SIMULATED_BALANCES_FACTOR * table_rows(game), most_rows(game, game.num_types))
        return trimmed(policy_table(bidder, game, balances=rows), 1)


def names(references: list[str], baselines: Iterable[str] = TABLES) -> list[str]:
    """A short name for each: its function or file, with its folder or a number where those would repeat."""
    stems = [each.rpartition(":")[2] if ".py:" in each else Path(each).stem for each in references]
    if len(set(stems)) < len(stems):
        stems = [f"{Path(each).parent.name}_{stem}" for each, stem in zip(references, stems, strict=True)]
    taken = [*baselines, *map(str.lower, stems)]
    chosen = []
    for place, stem in enumerate(stems, 1):
        name = stem
        if taken.count(stem.lower()) > 1:
            numbered = (f"{stem}_{number}" for number in itertools.count(place))
            name = next(each for each in numbered if each.lower() not in taken)
            taken.append(name.lower())
        chosen.append(name)
    return chosen


def leading_game(arguments: list[str]) -> tuple[str | None, list[str]]:
    """For a command with other arguments too: the first of them if it names a game, and the rest."""
    first, *rest = arguments
    is_name = is_game_name(first) and not Path(first).is_file()
    if is_name or first.lower().endswith((".toml", ".json")):
        return first, rest
    return None, arguments


def statistics_of(models: list[str], files: list[Path]) -> dict[str, dict[str, Any]]:
    """The argument of `Agent` for each of the named models."""
    if files and len(files) != len(models):
        raise ValueError(
            f"--vec-normalize names {len(files)} files for {len(models)} models; give one for each, in their "
            "order, or name a function that returns karma_agents.Agent(model, vec_normalize=...)"
        )
    return {model: {"vec_normalize": file} for model, file in zip(models, files, strict=False)}


def agent_arguments(wrappers: str | None, env: str | None, masks: bool, deterministic: bool | None) -> dict[str, Any]:
    """The arguments of `Agent` that the options set for every bidder."""
    arguments: dict[str, Any] = {}
    if wrappers:
        arguments["wrappers"] = named_function(wrappers)
    if env:
        arguments["env"] = named_function(env)
    if not masks:
        arguments["use_masks"] = False
    if deterministic is not None:
        arguments["deterministic"] = deterministic
    return arguments


def compared(
    references: dict[str, str], opened: dict[str, Any], arguments: dict[str, dict[str, Any]], setting: Setting
) -> Comparison:
    """Every bidder is loaded before the game is solved, so that a bad one is refused at once.

    `opened` has, for each reference, the log that it names, or else the reference itself.
    """
    entrants = {}
    for name, reference in references.items():
        bidder = opened[reference]
        if isinstance(bidder, str):
            bidder = named_bidder(reference, setting.game, **arguments[name])
        with blaming(reference):
            entrants[name] = read(bidder, setting)
        for doubt in setting.doubts_of_size(entrants[name].population_size, f"The score of {name}", _HOW_TO_CHOOSE):
            note(f"warning: {doubt.message}")
    require_reference(setting)
    given = []
    for name, entrant in entrants.items():
        with blaming(references[name]):
            given.append(scored(name, entrant, setting))
    return Comparison(setting, given)
