"""Training runs on workers, with their progress bars."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from rich.progress import TaskID

from karma_agents.sb3 import require_train_extra
from karma_experiments.cli.terminal import note, progress_bar, progress_bars
from karma_experiments.measures.curves import small_size
from karma_experiments.output.records import versions
from karma_experiments.process_pool import usable_cores
from karma_experiments.sweeps.runs import Failed, Run
from karma_experiments.sweeps.store import Store
from karma_experiments.sweeps.workers import Keep, RunStream, run_locally, run_on_ray
from karma_gym import FiniteEquilibrium, Game, UnsolvableError
from karma_gym.finite.solver import solve_finite
from karma_gym.nash.references import reference_equilibrium_quietly
from karma_gym.nash.solver import checked_budget


def _finite_equilibrium(game: Game, size: int) -> FiniteEquilibrium | None:
    """The runs of an economy that cannot be solved say why they have no score in it."""
    with progress_bar(f"solving {game.name} among {size} agents") as progress, suppress(ValueError, MemoryError):
        return solve_finite(game, size, checked_budget(progress=progress))
    return None


def _with_equilibria(runs: Sequence[Run]) -> Iterator[Run]:
    """Solve each game once, and not once in each worker. Likewise each small economy in which a regret is scored."""
    games = dict.fromkeys(run.game for run in runs if run.nash is None)
    solved = {}
    if games:
        with progress_bar("solving", len(games)) as progress:
            for count, game in enumerate(games, 1):
                with suppress(UnsolvableError):  # The runs of such a game fail one by one, and say why.
                    solved[game] = reference_equilibrium_quietly(game)
                progress(count)
    solved_once = cache(_finite_equilibrium)
    for run in runs:
        size = small_size(run.settings)
        if size and run.mode == "join" and run.finite_nash is None:
            run = replace(run, finite_nash=solved_once(run.game, size))
        yield replace(run, nash=run.nash or solved.get(run.game))


def _note_new_warnings(run: Run, messages: Sequence[str], warned: set[str]) -> None:
    """Each is shown once, with the first run that gave it."""
    for message in messages:
        if message not in warned:
            warned.add(message)
            note(f"warning: {run}: {message}")


def results_of(
    runs: Sequence[Run], workers: int | None, keep: Keep, ray: str | None = None, tensorboard: Path | None = None
) -> RunStream:
    """Yield each run with its result as it ends. Each gets a line too, since a log file shows no bars."""
    if not runs:
        return
    runs = list(_with_equilibria(runs))
    with progress_bars() as bars:
        overall = bars.add_task("training", total=len(runs))
        tasks: dict[str, TaskID] = {}
        warned: set[str] = set()

        def progress(run: Run, share: float) -> None:
            if run.key not in tasks:
                tasks[run.key] = bars.add_task(str(run), total=1)
            bars.update(tasks[run.key], completed=share)

        if ray is None:
            results = run_locally(runs, workers or usable_cores(), progress, keep, tensorboard)
        else:
            results = run_on_ray(runs, ray)
        with closing(results):
            for count, (run, result) in enumerate(results, 1):
                if run.key in tasks:
                    bars.remove_task(tasks.pop(run.key))
                bars.advance(overall)
                outcome = f"failed, {result.reason}" if isinstance(result, Failed) else "done"
                note(f"[{count}/{len(runs)}] {run}: {outcome}")
                _note_new_warnings(run, result.warnings, warned)
                yield run, result


def _note_stored_runs(store: Store, records: Sequence[dict[str, Any]], num_runs: int, is_local: bool) -> None:
    """Say what a resumed sweep takes over from its folder."""
    if num_runs:
        note(f"{len(records)} of {num_runs} runs are already in {store.folder}.")
    others = store.count_others()
    if others:
        note(f"{others} other stored runs are kept but not used. The summary will be rewritten without them.")
    installed = versions()
    if is_local and any(record["versions"] != installed for record in records):
        note("Some were made with other library versions. To make them afresh, choose another output folder.")


@contextmanager
def completed(
    store: Store, runs: Sequence[Run], workers: int | None, ray: str | None = None
) -> Iterator[tuple[list[tuple[Run, dict[str, Any]]], dict[str, str]]]:
    """Do the runs that the store lacks. Gives each finished run with its record, and the reason of each failure."""
    stored = {run.key: store.load(run) for run in runs}
    missing = [run for run in runs if stored[run.key] is None]
    records = [record for record in stored.values() if record]
    _note_stored_runs(store, records, len(runs), is_local=ray is None)

    failures = {}
    try:
        with closing(results_of(missing, workers, store.keep, ray)) as results:
            for run, result in results:
                store.save(run, result)
                stored[run.key] = store.load(run)
                if isinstance(result, Failed):
                    failures[str(run)] = result.reason
        pairs = [(run, stored[run.key]) for run in runs]
        yield [(run, record) for run, record in pairs if record], failures
    except BaseException as error:
        if any(store.folder.glob("runs/*.npz")):
            error.add_note(f"What was finished is kept in {store.folder / 'runs'}. The same command resumes.")
        raise


def require_learners(runs: Sequence[Run], ray: str | None) -> None:
    if ray is None and any(run.needs_torch for run in runs):
        require_train_extra()


def require_success(store: Store, runs: Sequence[Run], failures: dict[str, str]) -> None:
    if failures:
        run, reason = next(iter(failures.items()))
        raise ValueError(
            f"{len(failures)} of {len(runs)} runs failed, such as {run}: {reason}. See the report, and any "
            f".error.txt files in {store.folder / 'runs'}"
        )
