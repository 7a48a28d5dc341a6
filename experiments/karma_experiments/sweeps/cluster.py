"""Running on a Ray cluster. Runs and results travel as messages, so the nodes need no shared disk."""

import logging
import os
import pickle
import socket
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from karma_agents.sb3 import MissingExtraError
from karma_experiments.process_pool import TRIES
from karma_experiments.sweeps.code_version import code_version
from karma_experiments.sweeps.local import RunStream
from karma_experiments.sweeps.runs import Failed, Finished, Run, attempt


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
