"""Sweep files, and the runs that they ask for."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, field_validator

from karma_agents.baselines.registry import BASELINES, TABLES, baseline_settings
from karma_agents.training.algorithms import ALGORITHMS
from karma_agents.training.common.base_settings import unquoted
from karma_agents.training.modes import Mode
from karma_agents.training.run_settings import list_settings, resolved_settings
from karma_experiments.game_sets import FEW, FEW_ECONOMIES, SUITES
from karma_experiments.inputs.user_code import UserFunction, user_function
from karma_experiments.output.records import to_json
from karma_experiments.sweeps.own_environments import POPULATION_SETTINGS, own_settings
from karma_experiments.sweeps.runs import Run
from karma_gym import Game, list_games, load_game
from karma_gym.files.settings import Integer, Keyword, Settings, keyword, suggest
from karma_gym.files.text import read_document
from karma_gym.game.loading import is_game_name
from karma_gym.meanfield.errors import require_modelled

MAX_RUNS = 100_000

_OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class Sweep(Settings):
    """The keys of a sweep file."""

    description: str = ""
    games: Annotated[tuple[str, ...], Field(min_length=1), _OneOrMore]
    algorithms: Annotated[tuple[str, ...], Field(min_length=1), _OneOrMore]
    modes: Annotated[tuple[Annotated[Mode, Keyword], ...], Field(min_length=1), _OneOrMore] = ("join",)
    seeds: Annotated[tuple[Annotated[Integer, Field(ge=0, lt=2**32)], ...], Field(min_length=1)]
    settings: dict[str, Any] = Field(default_factory=dict)

    @field_validator("games", "algorithms", "modes", "seeds")
    @classmethod
    def _no_repeats(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        if len(set(values)) < len(values):
            raise ValueError("an entry is listed twice")
        return values


class _SizedGame(NamedTuple):
    game: Game
    num_agents: int | None = None
    """Set if a suite fixes it."""

    def settings(self, mode: Mode) -> dict[str, int]:
        """Those that the suite fixes. Among so few agents, each independent learner is a single agent."""
        if self.num_agents is None:
            return {}
        keys = ("num_agents", "groups") if mode == "independent" else ("num_agents",)
        return dict.fromkeys(keys, self.num_agents)

    @property
    def variant(self) -> str:
        return "" if self.num_agents is None else f"num_agents={self.num_agents}"


def _named_game(name: str, folder: Path) -> Game:
    """The game of a file, a preset or a generator's seed."""
    if name not in list_games() and (folder / name).is_file():
        game = load_game(folder / name)
        return game if game.name else game.replace(name=Path(name).stem)
    if keyword(name) in list_games():
        return load_game(keyword(name))
    if is_game_name(name):
        return load_game(name)
    known = [*SUITES, FEW, *list_games()]
    raise ValueError(f"game {name!r} is no suite, preset or file in {folder}; {suggest(name, known)}")


def _named_economies(name: str, folder: Path) -> list[_SizedGame]:
    """Those of a suite, or of one game."""
    if keyword(name) == keyword(FEW):
        return [_SizedGame(load_game(game), size) for game, size in FEW_ECONOMIES]
    suites = {keyword(suite): members for suite, members in SUITES.items()}
    if keyword(name) in suites:
        return [_SizedGame(load_game(member)) for member in suites[keyword(name)]]
    return [_SizedGame(_named_game(name, folder))]


def _economies(names: tuple[str, ...], folder: Path) -> list[_SizedGame]:
    economies = [economy for name in names for economy in _named_economies(name, folder)]
    games: dict[str | None, Game] = {}
    seen = set()
    for game, size in economies:
        require_modelled(game)
        if (game.name, size) in seen or games.setdefault(game.name, game) != game:
            raise ValueError(f"two games are named {game.name!r}; list each once, or give each file its own name")
        seen.add((game.name, size))
    return economies


def _algorithms(names: tuple[str, ...], folder: Path) -> dict[str, UserFunction | None]:
    """By name, each of the user's own functions, and None for each built-in algorithm or rule."""
    built_in = [*ALGORITHMS, *BASELINES]
    algorithms: dict[str, UserFunction | None] = {}
    for name in names:
        function = user_function(name, folder)
        if function is None and keyword(name) not in built_in:
            raise ValueError(f"algorithm {name!r} is unknown; {suggest(name, built_in)}, or file.py:function")
        label = keyword(name) if function is None else function.name
        if label in algorithms:
            raise ValueError(f"two algorithms are named {label!r}")
        algorithms[label] = function
    return algorithms


def _tidy(table: Mapping[str, Any]) -> dict[str, Any]:
    tidy = {keyword(key): value for key, value in table.items()}
    if len(tidy) < len(table):
        raise ValueError(f"a key is given twice among the settings {', '.join(table)}")
    return tidy


def _unquoted(value: Any) -> Any:
    """A number that is in quotes, as game files allow, or a list of them. Anything else stays as it is."""
    if isinstance(value, list):
        return [_unquoted(each) for each in value]
    number = unquoted(value)
    return int(number) if number is not value and value.strip().isdigit() else number


def _is_swept(key: str, value: Any) -> bool:
    """A list is swept. A setting whose value is itself a list is swept by a list of lists."""
    if not isinstance(value, list):
        return False
    return key not in list_settings() or any(isinstance(each, list) for each in value)


def _choices(settings: Mapping[str, Any], algorithm: str, is_users: bool) -> dict[str, list[Any]]:
    """Each setting's values for one algorithm: a list is swept, and the algorithm's own table overrides."""
    common = {key: value for key, value in settings.items() if not isinstance(value, Mapping)}
    table = settings.get(keyword(algorithm))
    own = _tidy(table) if isinstance(table, Mapping) else {}
    choices = {}
    for key, value in (common | own).items():
        if not is_users or key in POPULATION_SETTINGS:  # A user's own function may want its text as text.
            value = _unquoted(value)
        choices[key] = value if _is_swept(key, value) else [value]
        if not choices[key]:
            raise ValueError(f"settings.{key} is an empty list, which leaves nothing to run")
    return choices


def _variants(choices: Mapping[str, list[Any]]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each combination of the settings' values, and the swept ones among them in words."""
    for values in itertools.product(*choices.values()):
        overrides = dict(zip(choices, values, strict=True))
        swept = [f"{key}={value}" for key, value in overrides.items() if len(choices[key]) > 1]
        yield overrides, ", ".join(swept)


def _full_settings(
    algorithm: str, is_users: bool, mode: Mode, overrides: Mapping[str, Any], scaled: bool
) -> dict[str, Any]:
    """`overrides` with the defaults filled in."""
    if not is_users:
        return resolved_settings(algorithm, mode, overrides)
    if mode not in ("join", "self_play"):
        raise ValueError(f"{algorithm} is your own, so its modes are join and self_play")
    return own_settings(mode, overrides, scaled)


def _rule_settings(rule: str, mode: Mode, overrides: Mapping[str, Any]) -> dict[str, Any]:
    if mode == "independent":
        raise ValueError(f"{rule} is one rule for everyone, so it has no mode independent")
    return baseline_settings(rule, overrides)


def _meant_for_rules(settings: Mapping[str, Any], has_learners: bool) -> dict[str, Any]:
    """The common settings are the learners', if there are any. A rule takes no steps, and so keeps to any number."""
    return {
        key: value
        for key, value in settings.items()
        if isinstance(value, Mapping) or not (has_learners or key == "steps")
    }


def _all_in_words(overrides: Mapping[str, Any], full_settings: Mapping[str, Any]) -> str:
    """Each setting that was given, with the value that it came to. The suite shows the steps apart."""
    return ", ".join(f"{key}={full_settings.get(key, value)}" for key, value in overrides.items() if key != "steps")


def planned_runs(sweep: Sweep, folder: Path, *, for_suite: bool = False) -> Iterator[Run]:
    """In the suite, a user's function gets the population that fits its budget, and a run names all its settings."""
    economies = _economies(sweep.games, folder)
    algorithms = _algorithms(sweep.algorithms, folder)
    settings = _tidy(sweep.settings)
    for key, value in settings.items():
        if isinstance(value, Mapping) and key not in map(keyword, algorithms):
            raise ValueError(f"[settings.{key}] is for no algorithm of this sweep; {suggest(key, list(algorithms))}")
    rules = {name for name, function in algorithms.items() if function is None and name in BASELINES}
    for_rules = _meant_for_rules(settings, has_learners=len(rules) < len(algorithms))
    choices = {
        name: _choices(for_rules if name in rules else settings, name, function is not None)
        for name, function in algorithms.items()
    }
    num_variants = sum(math.prod(map(len, each.values())) for each in choices.values())
    num_runs = num_variants * len(economies) * len(sweep.modes) * len(sweep.seeds)
    if num_runs > MAX_RUNS:
        raise ValueError(f"{num_runs:,} runs pass the limit of {MAX_RUNS:,}")

    for economy, mode, algorithm in itertools.product(economies, sweep.modes, algorithms):
        function = algorithms[algorithm]
        # A table's score draws nothing, so one run is enough.
        seeds = sweep.seeds[:1] if algorithm in rules and algorithm in TABLES else sweep.seeds
        fixed = economy.settings(mode)
        for key in fixed:
            if key in choices[algorithm]:
                raise ValueError(f"{key} cannot be set, since {FEW} fixes it for each game")
        for overrides, variant in _variants(choices[algorithm]):
            if algorithm in rules:
                full_settings = _rule_settings(algorithm, mode, overrides) | fixed
            else:
                full_settings = _full_settings(algorithm, function is not None, mode, overrides | fixed, for_suite)
            if for_suite:
                variant = _all_in_words(overrides, full_settings)
            variant = ", ".join(part for part in (economy.variant, variant) if part)
            for seed in seeds:
                yield Run(economy.game, algorithm, mode, seed, full_settings, variant, function)


def load_sweep(path: Path, *, for_suite: bool = False) -> tuple[Sweep, list[Run]]:
    """Read a sweep file, and check every run that it asks for. Paths in it are relative to the file."""
    sweep = Sweep.parse(read_document(path), f"sweep in {path}")
    try:
        to_json(sweep.settings)
        runs = list(planned_runs(sweep, path.parent, for_suite=for_suite))
        if len({run.key for run in runs}) < len(runs):
            raise ValueError("two values of a swept setting come to the same run")
    except (TypeError, ValueError) as error:
        raise ValueError(f"invalid sweep in {path}: {error}") from None
    return sweep, runs
