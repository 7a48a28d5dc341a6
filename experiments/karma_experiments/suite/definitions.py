"""Each suite's games, tracks and budgets, and the part of them that the command `suite` asks for."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from karma_experiments.game_sets import FEW, FEW_ECONOMIES, HELD_OUT, PRESETS, economy_name, game_name
from karma_experiments.measures.curves import main_measure
from karma_experiments.sweeps.plan import Sweep, planned_runs
from karma_experiments.sweeps.runs import Run
from karma_gym.files.settings import keyword, suggest

BUDGETS = (100_000, 1_000_000)
"""Agent-steps. Beside these, each algorithm may run for the length that it was tuned to."""
OVERSHOOT = 1.2
"""A run may pass its budget by this factor, since most algorithms finish the rollout that they have begun."""
FIRST_SEED = 10
"""Lower seeds are for tuning."""


class Suite(NamedTuple):
    name: str
    game_sets: Mapping[str, Sequence[str]]
    """The games that are ranked together. `--quick` takes the first set."""
    tracks: Mapping[str, str]
    """The title of each measure."""
    finite: bool
    """Whether a run is ranked in the economy that it was trained in, and not in the infinite game."""

    @property
    def games(self) -> list[str]:
        return [game for members in self.game_sets.values() for game in members]

    @property
    def stored(self) -> Path:
        """The file of the results that the package ships."""
        return Path(__file__).with_name(f"{self.name}.csv")

    def game_of(self, run: Run) -> str:
        """Among few agents, their number is part of the game."""
        name = str(run.game.name)
        return economy_name(name, run.settings["num_agents"]) if self.finite else name

    def is_variant(self, settings: str) -> bool:
        """Whether a stored run with these settings is listed apart from the standings. Among few agents none is."""
        return bool(settings) and not self.finite

    def by_set(self, games: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
        """The name of each set that has some of `games`, and those games."""
        for name, members in self.game_sets.items():
            chosen = [game for game in members if game in games]
            if chosen:
                yield name, chosen


KARMA_V2 = Suite(
    "karma-v2",
    {"generated games": HELD_OUT, "presets": PRESETS},
    {"relative_regret": "regret among Nash bidders", "relative_exploitability": "exploitability from scratch"},
    finite=False,
)
KARMA_FEW = Suite(
    FEW,
    {"small economies": [economy_name(game, size) for game, size in FEW_ECONOMIES]},
    {"relative_exploitability": "exploitability among few agents"},
    finite=True,
)
RANKED_SUITES = {suite.name: suite for suite in (KARMA_V2, KARMA_FEW)}


def budget_settings(budgets: list[str] | None, quick: bool) -> list[dict[str, int]]:
    """The setting that each budget comes to."""
    allowed: dict[str, dict[str, int]] = {str(steps): {"steps": steps} for steps in BUDGETS} | {"tuned": {}}
    if not budgets:
        return [{"steps": BUDGETS[0]}] if quick else list(allowed.values())
    names = [each.lower().replace("_", "").replace(",", "") for each in budgets]
    for name in names:
        if name not in allowed:
            raise ValueError(f"--budget {name!r}: must be one of {', '.join(allowed)}")
    return [allowed[name] for name in names]


def chosen_suite(name: str) -> Suite:
    for known, found in RANKED_SUITES.items():
        if keyword(name) == keyword(known):
            return found
    raise ValueError(f"--suite {name!r} is unknown; {suggest(name, list(RANKED_SUITES))}")


def chosen_games(suite: Suite, names: list[str] | None, quick: bool) -> list[str]:
    """In the suite's own order. Among few agents, a game's name stands for all its sizes."""
    if not names:
        return list(next(iter(suite.game_sets.values()))) if quick else suite.games
    without_size = {game: game_name(game) for game in suite.games}
    members = list(dict.fromkeys(without_size.values()))
    for name in names:
        if keyword(name) not in members:
            raise ValueError(f"--game {name!r} is not in {suite.name}; {suggest(name, members)}")
    return [game for game in suite.games if without_size[game] in map(keyword, names)]


def chosen_measures(suite: Suite, modes: Sequence[str]) -> list[str]:
    for mode in modes:
        if main_measure(mode) not in suite.tracks:
            raise ValueError(f"--mode {mode}: {suite.name} ranks populations that learn from scratch, as in self_play")
    return list(dict.fromkeys(map(main_measure, modes)))


def suite_runs(plan: dict[str, Any], lengths: list[dict[str, int]], settings: dict[str, Any]) -> list[Run]:
    if "steps" in settings:
        raise ValueError("--set steps: the suite sets the steps; choose among them with --budget")
    sweeps = [Sweep.parse(plan | {"settings": settings | length}, "suite") for length in lengths]
    runs = {run.key: run for sweep in sweeps for run in planned_runs(sweep, Path(), for_suite=True)}
    for function in {run.function for run in runs.values() if run.function and "steps" in run.settings}:
        try:
            inspect.signature(function.load()).bind_partial(None, 0, steps=1)
        except TypeError:
            raise ValueError(f"{function.name} must take (env, seed, steps), to be told its budget") from None
    return list(runs.values())
