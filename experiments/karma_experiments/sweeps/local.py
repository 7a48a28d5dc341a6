"""Training runs on local processes."""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from karma_experiments.process_pool import DEATHS, Pool
from karma_experiments.sweeps.runs import Failed, Finished, Learned, Run, attempt

RunStream = Generator[tuple[Run, Finished | Failed], None, None]
Keep = Callable[[Run, Learned], object]


def _attempt_and_tell(run: Run, tensorboard: str | None, tell: Callable[[Any], object]) -> Finished | Failed:
    told = -1

    def progress(steps: int, total: int) -> None:
        nonlocal told
        percent = 100 * steps // total
        if percent > told:
            told = percent
            tell(steps / total)

    return attempt(run, progress, tensorboard, trained=tell)


def run_locally(
    runs: Sequence[Run],
    workers: int,
    progress: Callable[[Run, float], object],
    keep: Keep,
    tensorboard: Path | None = None,
) -> RunStream:
    """Yield each run with its result as it ends.

    `progress` is told what share of a run is done. `keep` gets the policy as soon as it is trained, before its score.
    """

    def on_message(index: int, message: float | Learned) -> None:
        if isinstance(message, float):
            progress(runs[index], message)
        else:
            keep(runs[index], message)

    with Pool(workers, on_message) as pool:
        for index, run in enumerate(runs):
            logs = str(tensorboard / run.algorithm) if tensorboard else None
            pool.add(index, partial(_attempt_and_tell, run, logs))
        for index, result in pool.results():
            yield runs[index], result or Failed(DEATHS)
