"""Running on local processes. A worker that dies is replaced, and its run is tried again."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from karma_experiments.sweeps.runs import Failed, Finished, Run, attempt

RETRIES = 2

Results = Generator[tuple[Run, Finished | Failed], None, None]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.stdout = sys.stderr  # Standard output is kept for the results.
    reported = 0.0

    def progress(steps: int, total: int) -> None:
        nonlocal reported
        if time.monotonic() > reported + 0.5:
            reported = time.monotonic()
            pipe.send(steps / total)

    with suppress(EOFError, ConnectionError):
        while True:
            run, tensorboard = pipe.recv()
            pipe.send(attempt(run, progress, tensorboard))


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,))
        self._process.start()
        theirs.close()

    def give(self, run: Run, tensorboard: Path | None) -> None:
        self.run = run
        with suppress(ConnectionError):  # If it has died, the next `recv` says so.
            self.pipe.send((run, tensorboard and str(tensorboard / run.algorithm)))

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def run_locally(
    runs: Sequence[Run], workers: int, progress: Callable[[Run, float], object], tensorboard: Path | None = None
) -> Results:
    """Yield each run with its result as it ends. `progress` is told what share of a run is done."""
    waiting, deaths = deque(runs), Counter[str]()
    busy: dict[Any, _Worker] = {}
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = idle.pop() if idle else _Worker()
                busy[worker.pipe] = worker
                worker.give(waiting.popleft(), tensorboard)
            for pipe in wait(list(busy)):
                worker = busy[pipe]
                try:
                    message = worker.pipe.recv()
                except (EOFError, OSError):
                    busy.pop(pipe).stop()
                    deaths[worker.run.key] += 1
                    if deaths[worker.run.key] <= RETRIES:
                        waiting.append(worker.run)
                    else:
                        yield worker.run, Failed(f"its process died {RETRIES + 1} times")
                    continue
                if isinstance(message, float):
                    progress(worker.run, message)
                else:
                    idle.append(busy.pop(pipe))
                    yield worker.run, message
    finally:
        for worker in [*busy.values(), *idle]:
            worker.stop()
