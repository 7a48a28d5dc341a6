"""Doing runs on workers: local processes, or the nodes of a Ray cluster.

Runs and results travel as messages, so the nodes need no shared disk.
"""

import hashlib
import logging
import os
import pickle
import socket
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import karma_agents
import karma_experiments
import karma_gym
from karma_agents.sb3 import MissingExtraError
from karma_experiments.process_pool import DEATHS, TRIES, Pool
from karma_experiments.sweeps.runs import Failed, Finished, Learned, Run, attempt

RunStream = Generator[tuple[Run, Finished | Failed], None, None]
Keep = Callable[[Run, Learned], object]

_SOURCE_SUFFIXES = (".py", ".toml")
"""The TOML files hold the preset games and the tuned settings."""


def _attempt_and_tell(run: Run, tensorboard: str | None, tell: Callable[[Any], object]) -> Finished | Failed:
    told = -1

    def progress(steps: int, total: int) -> None:
        nonlocal told
        percent = 100 * steps // total
        if percent > told:
            told = percent
            tell(steps / total)

    return attempt(run, progress=progress, tensorboard=tensorboard, trained=tell)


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


def _sources(package: Path) -> dict[str, Path]:
    """By names that are the same on every system. Hidden files are those of editors and file managers."""
    found = {}
    for path in package.rglob("*"):
        relative = path.relative_to(package.parent)
        is_hidden = any(part.startswith(".") for part in relative.parts)
        if path.suffix in _SOURCE_SUFFIXES and not is_hidden:
            found[relative.as_posix()] = path
    return found


def source_hash(packages: Iterable[Path]) -> str:
    """A hash of the packages' source files, wherever they are installed and whichever line ends they have."""
    digest = hashlib.sha256()
    for package in packages:
        for name, path in sorted(_sources(package).items()):
            content = path.read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name}\0{len(content)}\0".encode())
            digest.update(content)
    return digest.hexdigest()[:12]


@cache
def code_version() -> str:
    """The version number and a hash of the three packages, which tells two commits between releases apart."""
    packages = [Path(package.__path__[0]) for package in (karma_gym, karma_agents, karma_experiments)]
    return f"{karma_gym.__version__} with source hash {source_hash(packages)}"


def _attempt_on_node(pickled_run: bytes, drivers_version: str) -> Finished | Failed:
    """The run comes as bytes, since a node with other code might fail to unpickle it before it could say why."""
    if code_version() != drivers_version:
        return Failed(
            f"a node has karma-gym {code_version()}, and the driver has {drivers_version}; "
            "install the same code on every node"
        )
    return attempt(pickle.loads(pickled_run))


def _warn_unless_linux(address: str) -> None:
    """It is no error, since a cluster of one node may work. Through `ray://`, this machine is no node at all."""
    if sys.platform != "linux" and not address.startswith("ray://"):
        warnings.warn(
            "Ray clusters are for Linux, and this machine has another system. To use its own cores, leave out --ray",
            stacklevel=2,
        )


def _require_listener(address: str) -> None:
    """Ray itself would retry for many minutes. And to anything but an address, it starts a cluster of its own."""
    if address == "auto":
        return
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535:
        raise ValueError(f"--ray {address!r}: must be HOST:PORT or auto")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except OSError as error:
        raise ValueError(f"no Ray cluster answers at {address} ({error}); start one with: ray start --head") from None


def run_on_ray(runs: Sequence[Run], address: str) -> RunStream:
    """Yield each run with its result as it ends. A run is tried again if its worker or node dies."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    _warn_unless_linux(address)
    _require_listener(address)
    try:
        import ray
    except ImportError:
        raise MissingExtraError("ray", "cluster") from None
    ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    try:
        # Ray counts kills for memory apart from `max_retries`, and retries them without end unless that is 0.
        task = ray.remote(num_cpus=1, max_retries=0)(_attempt_on_node)

        def submit(run: Run) -> Any:
            return task.remote(pickle.dumps(run), code_version())

        pending = {submit(run): (run, 1) for run in runs}
        while pending:
            ended, _ = ray.wait(list(pending), timeout=1.0)
            for ready in ended:
                run, tries = pending.pop(ready)
                try:
                    result = ray.get(ready)
                except ray.exceptions.RayError as error:
                    if tries < TRIES:
                        pending[submit(run)] = (run, tries + 1)
                        continue
                    result = Failed(f"{type(error).__name__} on the last of {TRIES} tries", str(error))
                yield run, result
    finally:
        ray.shutdown()
