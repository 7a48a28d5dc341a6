"""The commands `sweep` and `suite`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from karma_experiments.cli.options import Json, Ray, Set, Workers, typed_settings


def sweep(
    file: Annotated[Path, Argument(help="A TOML file of games, algorithms, seeds and settings.")],
    ray: Ray = None,
    workers: Workers = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="By default runs/ and the file's name.")] = None,
    as_json: Json = False,
) -> None:
    """Train over games, algorithms, seeds and settings. The same command resumes."""
    from karma_experiments.cli.running import completed, require_learners, require_success
    from karma_experiments.cli.terminal import progress_bar, show
    from karma_experiments.sweeps.plan import load_sweep
    from karma_experiments.sweeps.store import Store, default_folder
    from karma_experiments.sweeps.summary import Summary

    plan, runs = load_sweep(file)
    require_learners(runs, ray)
    store = Store(out or default_folder(file.stem), file.stem, runs)
    with completed(store, runs, workers, ray) as (finished, failures), progress_bar("reporting"):
        summary = Summary(finished, failures)
        summary.write(store.folder, file.stem, plan.description)
        document = store.record({"plan": plan.model_dump(mode="json"), **summary.to_dict()})
    show(document, as_json, summary.table())
    require_success(store, runs, failures)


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
    from karma_experiments.suite.definitions import (
        FIRST_SEED,
        budget_settings,
        chosen_games,
        chosen_measures,
        chosen_suite,
        suite_runs,
    )
    from karma_experiments.suite.report import SuiteReport
    from karma_experiments.sweeps.own_environments import env_kind
    from karma_experiments.sweeps.plan import Sweep
    from karma_experiments.sweeps.store import Store

    ranked_suite = chosen_suite(name)
    chosen = chosen_games(ranked_suite, games, quick)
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
    measures = chosen_measures(ranked_suite, Sweep.parse(plan, "suite").modes)
    lengths = budget_settings(budgets, quick)
    planned = suite_runs(plan, lengths, settings) if algorithms else []
    runs = [run for run in planned if ranked_suite.game_of(run) in chosen]
    require_learners(runs, ray)
    store = Store(out or Path("runs", "suite-few" if ranked_suite.finite else "suite"), ranked_suite.name, runs)
    with completed(store, runs, workers, ray) as (finished, failures), progress_bar("reporting"):
        report = SuiteReport(ranked_suite, measures, chosen, finished, failures)
        report.write(store.folder)
        document = store.record(report.to_dict())
    show(document, as_json, *report.tables())
    require_success(store, runs, report.failures)
