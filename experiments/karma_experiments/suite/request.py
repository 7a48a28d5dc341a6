"""What the command `suite` is asked for, checked before any run starts."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from karma_experiments.game_sets import game_name
from karma_experiments.measures.curves import main_measure
from karma_experiments.suite import BUDGETS
from karma_experiments.suite.definitions import RANKED_SUITES, Suite
from karma_experiments.sweeps.plan import Sweep, planned_runs
from karma_experiments.sweeps.runs import Run
from karma_gym.files.settings import keyword, suggest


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
