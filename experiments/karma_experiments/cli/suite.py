"""The command `suite`."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from karma_experiments.cli.options import Json, Ray, Set, Workers, typed_settings

if TYPE_CHECKING:
    from karma_experiments.suite.definitions import Suite
    from karma_experiments.sweeps.runs import Run


def _lengths(budgets: list[str] | None, quick: bool) -> list[dict[str, int]]:
    """The setting that each budget comes to."""
    from karma_experiments.suite import BUDGETS

    allowed: dict[str, dict[str, int]] = {str(steps): {"steps": steps} for steps in BUDGETS} | {"tuned": {}}
    if not budgets:
        return [{"steps": BUDGETS[0]}] if quick else list(allowed.values())
    names = [each.lower().replace("_", "").replace(",", "") for each in budgets]
    for name in names:
        if name not in allowed:
            raise ValueError(f"--budget {name!r}: must be one of {', '.join(allowed)}")
    return [allowed[name] for name in names]


def _suite(name: str) -> "Suite":
    from karma_experiments.suite.definitions import RANKED_SUITES
    from karma_gym.files.settings import keyword, suggest

    for known, found in RANKED_SUITES.items():
        if keyword(name) == keyword(known):
            return found
    raise ValueError(f"--suite {name!r} is unknown; {suggest(name, list(RANKED_SUITES))}")


def _games(suite: "Suite", names: list[str] | None, quick: bool) -> list[str]:
    """In the suite's own order. Among few agents, a game's name stands for all its sizes."""
    from karma_experiments.game_sets import game_name
    from karma_gym.files.settings import keyword, suggest

    if not names:
        return list(next(iter(suite.game_sets.values()))) if quick else suite.games
    without_size = {game: game_name(game) for game in suite.games}
    members = list(dict.fromkeys(without_size.values()))
    for name in names:
        if keyword(name) not in members:
            raise ValueError(f"--game {name!r} is not in {suite.name}; {suggest(name, members)}")
    return [game for game in suite.games if without_size[game] in map(keyword, names)]


def _measures(suite: "Suite", modes: Sequence[str]) -> list[str]:
    from karma_experiments.measures.curves import main_measure

    for mode in modes:
        if main_measure(mode) not in suite.tracks:
            raise ValueError(f"--mode {mode}: {suite.name} ranks populations that learn from scratch, as in self_play")
    return list(dict.fromkeys(map(main_measure, modes)))


def _planned(plan: dict[str, Any], lengths: list[dict[str, int]], settings: dict[str, Any]) -> list["Run"]:
    from karma_experiments.sweeps.plan import Sweep, planned_runs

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


def suite(
    algorithms: Annotated[
        list[str] | None, Argument(help="file.py:function, or a built-in one. With none, show the stored results.")
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="By default take 100,000 agent-steps, one seed, and no preset of karma-v2.")
    ] = False,
    games: Annotated[list[str] | None, Option("--game", help="Only these games of the suite.")] = None,
    modes: Annotated[list[str] | None, Option("--mode", help="By default self_play, and in karma-v2 join too.")] = None,
    budgets: Annotated[list[str] | None, Option("--budget", help="100000, 1000000 or tuned. By default, all.")] = None,
    seeds: Annotated[int | None, Option(min=1, max=1000, help="How many, from seed 10 on. By default, 3.")] = None,
    assignments: Set = None,
    ray: Ray = None,
    workers: Workers = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="By default runs/suite, or runs/suite-few.")] = None,
    as_json: Json = False,
    name: Annotated[str, Option("--suite", help="karma-v2, or karma-few for small economies.")] = "karma-v2",
) -> None:
    """Run an algorithm on a benchmark suite, and rank it among the stored results. The same command resumes."""
    from karma_experiments.cli.running import completed, require_learners, require_success
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.suite import FIRST_SEED
    from karma_experiments.suite.report import SuiteReport
    from karma_experiments.sweeps.own_environments import env_kind
    from karma_experiments.sweeps.plan import Sweep
    from karma_experiments.sweeps.store import Store

    ranked_suite = _suite(name)
    chosen = _games(ranked_suite, games, quick)
    if seeds is None:
        seeds = 1 if quick else 3
    settings = typed_settings(assignments)
    can_join = env_kind(settings) == "vector" and not ranked_suite.finite
    usual_modes = ["join", "self_play"] if can_join else ["self_play"]
    plan = {
        "games": ranked_suite.name,
        "algorithms": algorithms or ["tuned_rule"],
        "modes": modes or usual_modes,
        "seeds": list(range(FIRST_SEED, FIRST_SEED + seeds)),
    }
    measures = _measures(ranked_suite, Sweep.parse(plan, "suite").modes)
    lengths = _lengths(budgets, quick)
    planned = _planned(plan, lengths, settings) if algorithms else []
    runs = [run for run in planned if ranked_suite.game_of(run) in chosen]
    require_learners(runs, ray)
    store = Store(out or Path("runs", "suite-few" if ranked_suite.finite else "suite"), ranked_suite.name, runs)
    with completed(store, runs, workers, ray) as (finished, failures), progress_bar("reporting"):
        report = SuiteReport(ranked_suite, measures, chosen, finished, failures)
        report.write(store.folder)
        document = store.record(report.to_dict())
    show(document, as_json, *report.tables())
    require_success(store, runs, report.failures)
