"""Do the runs of every sweep in `configs/`, and rewrite the package's stored results. It resumes.

Given some of the sweeps, it does only their runs, and keeps the other stored results.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from karma_experiments.cli.running import completed, require_success
from karma_experiments.output.records import write_rows
from karma_experiments.suite.definitions import KARMA_FEW, KARMA_V2, RANKED_SUITES, Suite
from karma_experiments.suite.results import identity_of, result_of, stored_columns, stored_results
from karma_experiments.sweeps.plan import load_sweep
from karma_experiments.sweeps.run_table import Result
from karma_experiments.sweeps.runs import Run
from karma_experiments.sweeps.store import Store

HERE = Path(__file__).parent
SWEEPS = sorted(HERE.glob("configs/*.toml"))


def published_runs(sweeps: Sequence[Path]) -> dict[str, list[Run]]:
    """The runs of each suite, by its name."""
    found: dict[str, dict[str, Run]] = {name: {} for name in RANKED_SUITES}
    for path in sweeps:
        sweep, runs = load_sweep(path, for_suite=True)
        suite = KARMA_FEW if KARMA_FEW.name in sweep.games else KARMA_V2
        found[suite.name].update({run.key: run for run in runs})
    return {name: list(runs.values()) for name, runs in found.items()}


def store_results(suite: Suite, fresh: Sequence[Result]) -> None:
    """Fresh lines replace the stored ones of the same runs. Lines that no sweep asks for any more are dropped."""
    known = {each.identity: each for each in (*stored_results(suite), *fresh)}
    planned = [identity_of(run, suite) for run in published_runs(SWEEPS)[suite.name]]
    write_rows(suite.stored, [stored_columns(known[identity]) for identity in planned if identity in known])


def main(
    sweeps: Annotated[list[Path] | None, typer.Argument(help="By default, all.")] = None,
    workers: Annotated[int | None, typer.Option(min=1)] = None,
    out: Path = Path("runs/results"),
    publishing: Annotated[bool, typer.Option("--publish/--no-publish")] = True,
) -> None:
    by_suite = published_runs(sweeps or SWEEPS)
    runs = list({run.key: run for each in by_suite.values() for run in each}.values())
    store = Store(out, "results", runs)
    with completed(store, runs, workers) as (finished, failures):
        require_success(store, runs, failures)
    records = {run.key: record for run, record in finished}
    for name, suite in RANKED_SUITES.items():
        fresh = [result_of(run, records[run.key], suite) for run in by_suite[name]]
        for each in fresh:
            print(*stored_columns(each).values(), sep="\t")
        if fresh and publishing:
            store_results(suite, fresh)


if __name__ == "__main__":
    typer.run(main)
