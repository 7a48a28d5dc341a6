"""The command `sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from karma_experiments.cli.options import Json, Ray, Workers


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
