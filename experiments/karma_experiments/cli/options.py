"""Options that several commands share, their help, and the game that they name."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

if TYPE_CHECKING:
    from karma_gym import Game

GameArgument = Annotated[
    str | None, Argument(metavar="GAME", help="A preset, or a TOML or JSON file. By default, paper.")
]
GameFlag = Annotated[str | None, Option("--game", metavar="NAME_OR_FILE", help="Another way to give the game.")]
With = Annotated[
    list[str] | None,
    Option("--with", metavar="KEY=VALUE", help="Change the game, as in auction.min_bid=2 or types[0].discount=0.9."),
]
Out = Annotated[Path | None, Option(metavar="FOLDER", help="Where results go. By default, a new folder in runs/.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document in place of the tables.")]
Agents = Annotated[
    float | None,
    Option("--agents", "--num-agents", metavar="N", help="The size of the economy, or inf for the infinite game."),
]
SeedOption = Annotated[int, Option(help="The same seed gives the same results.")]
StepsOption = Annotated[int | None, Option(help="Agent-steps to learn from. By default, the tuned number.")]
Workers = Annotated[int | None, Option(min=1, max=1024, help="Local processes. By default, one for each core.")]
Ray = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Ray cluster at HOST:PORT. Clusters are for Linux.")
]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting of the algorithm.")]

ALGORITHM_NAMES = "<algorithms>"
BASELINE_NAMES = "<baselines>"


def _typed_setting(assignment: str) -> dict[str, Any]:
    """One `--set`, read as a line of TOML. If it is none, the error says which side is at fault."""
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(assignment)
    key, _, value = (part.strip() for part in assignment.partition("="))
    if not value or not re.fullmatch(r"[\w.-]+", key, re.ASCII):
        raise ValueError(f"--set {assignment!r}: must be KEY=VALUE, such as learning_rate=0.01")
    if key == "env":  # Its values are words, which would need quotes in both TOML and the shell.
        return {key: value}
    raise ValueError(
        f"--set {key}: cannot read the value {value!r}; it must be a number such as 0.01, true or false, "
        "a list such as [4, 8], or text in quotes"
    )


def typed_settings(assignments: list[str] | None, steps: int | None = None) -> dict[str, Any]:
    """The overrides of `--set` and `--steps`."""
    overrides: dict[str, Any] = {}
    for assignment in assignments or []:
        overrides |= _typed_setting(assignment)
    if steps is not None:
        overrides["steps"] = steps
    return overrides


def chosen_game(argument: str | None, flag: str | None, overrides: list[str] | None) -> "Game":
    """The game that a command was given, as an argument or by `--game`, with the overrides of `--with`."""
    from karma_experiments.inputs.overrides import assignments, in_words, typed_value, with_overrides
    from karma_gym import load_game

    named = {each for each in (argument, flag) if each is not None}
    if len(named) > 1:
        raise ValueError(f"two games are given, {argument!r} and --game {flag!r}; give one")
    game = load_game(named.pop() if named else "paper")
    typed = assignments("--with", overrides, "mean_karma=3")
    if not typed:
        return game
    new = with_overrides(game, {key: typed_value(text) for key, text in typed.items()})
    if new == game or new.description != game.description:
        return new
    # Reports show the name and the description, which would pass this off as the game that it was made from.
    original = (game.description or "")[:1000].rstrip(". ")
    changed = f"Changed: {in_words(typed)}"
    description = f"{original}. {changed}" if original else changed
    return new.replace(description=description[:2000])


def chosen_size(game: "Game", agents: float | None) -> int | None:
    """The size that `--agents` asks for, if the game can be played at it; None for the infinite game."""
    from karma_agents.scoring.setting import size_of

    if agents is not None and agents.is_integer():
        agents = int(agents)
    try:
        return size_of(game, agents)
    except ValueError as error:
        raise ValueError(f"--agents: {error}") from None


def _with_names(text: str) -> str:
    if ALGORITHM_NAMES in text:
        from karma_agents.training.algorithms import ALGORITHMS

        text = text.replace(ALGORITHM_NAMES, ", ".join(ALGORITHMS))
    if BASELINE_NAMES in text:
        from karma_agents.baselines.registry import TABLES

        text = text.replace(BASELINE_NAMES, ", ".join(TABLES))
    return text


class Command(TyperCommand):
    """A command whose options may have `ALGORITHM_NAMES` or `BASELINE_NAMES` in their help.

    They are filled in only when the help is shown, since the registries are slow to import.
    """

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameters: list[Any] = self.params
        for parameter in parameters:
            if parameter.help:
                parameter.help = _with_names(parameter.help)
        super().format_help(ctx, formatter)
