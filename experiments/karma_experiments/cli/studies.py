"""The command `sweep`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from karma_experiments.cli.options import Json, Workers


def sweep(
    file: Annotated[Path, Argument(help="A TOML file of games, algorithms, seeds and settings.")],
    ray: Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Ray cluster at HOST:PORT.")] = None,
    workers: Workers = None,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="By default runs/ and the file's name.")] = None,
    as_json: Json = False,
) -> None:
    """Train over games, algorithms, seeds and settings. The same command resumes."""
    from karma_agents.sb3 import require_train_extra
    from karma_experiments.cli.running import results_of
    from karma_experiments.cli.terminal import note, progress_bar, show
    from karma_experiments.output.records import versions
    from karma_experiments.sweeps.plan import load_sweep
    from karma_experiments.sweeps.runs import Failed
    from karma_experiments.sweeps.store import Store, default_folder
    from karma_experiments.sweeps.summary import Summary

    plan, runs = load_sweep(file)
    if ray is None and any(run.function is None and run.algorithm != "tabular_q" for run in runs):
        require_train_extra()
    store = Store(out or default_folder(file.stem), file.stem, runs)
    stored = {run.key: store.load(run) for run in runs}
    missing = [run for run in runs if stored[run.key] is None]
    note(f"{len(runs) - len(missing)} of {len(runs)} runs are already in {store.folder}.")
    if others := store.count_others():
        note(f"{others} other stored runs are kept but not used. The summary will be rewritten without them.")
    if ray is None and {str(record["versions"]) for record in stored.values() if record} - {str(versions())}:
        note("Some were made with other library versions. To make them afresh, choose another output folder.")

    failures = {}
    try:
        with closing(results_of(missing, workers, store.keep, ray)) as results:
            for run, result in results:
                store.save(run, result)
                stored[run.key] = store.load(run)
                if isinstance(result, Failed):
                    failures[str(run)] = result.reason
        with progress_bar("reporting"):
            summary = Summary([(run, record) for run in runs if (record := stored[run.key])], failures)
            summary.write(store.folder, file.stem, plan.description)
        document = store.record({"plan": plan.model_dump(mode="json"), **summary.to_dict()})
    except BaseException as error:
        if any(store.folder.glob("runs/*.npz")):
            error.add_note(f"What was finished is kept in {store.folder / 'runs'}. The same command resumes.")
        raise
    show(document, as_json, summary.table())
    if failures:
        raise ValueError(
            f"{len(failures)} of {len(runs)} runs failed; see the .error.txt files in {store.folder / 'runs'}"
        )
