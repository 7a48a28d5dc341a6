"""Training runs on workers, with their progress bars."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from rich.progress import TaskID

from karma_experiments.cli.terminal import note, progress_bars
from karma_experiments.sweeps.cluster import run_on_ray
from karma_experiments.sweeps.local import Keep, Results, run_locally
from karma_experiments.sweeps.runs import Failed, Run
from karma_experiments.workers import usable_cores


def results_of(
    runs: Sequence[Run], workers: int | None, keep: Keep, ray: str | None = None, tensorboard: Path | None = None
) -> Results:
    """Yield each run with its result as it ends. Each gets a line too, since a log file shows no bars."""
    if not runs:
        return
    with progress_bars() as bars:
        overall = bars.add_task("training", total=len(runs))
        tasks: dict[str, TaskID] = {}

        def progress(run: Run, share: float) -> None:
            if run.key not in tasks:
                tasks[run.key] = bars.add_task(str(run), total=1)
            bars.update(tasks[run.key], completed=share)

        results = (
            run_locally(runs, workers or usable_cores(), progress, keep, tensorboard)
            if ray is None
            else run_on_ray(runs, ray)
        )
        with closing(results):
            for count, (run, result) in enumerate(results, 1):
                if run.key in tasks:
                    bars.remove_task(tasks.pop(run.key))
                bars.advance(overall)
                note(
                    f"[{count}/{len(runs)}] {run}: "
                    + (f"failed, {result.reason}" if isinstance(result, Failed) else "done")
                )
                yield run, result
