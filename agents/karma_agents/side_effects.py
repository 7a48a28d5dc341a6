"""Reading an agent without leaving a trace on it, or on the program around it."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

# ruff: noqa: NPY002 - the global generator is the very thing to be kept.


@contextmanager
def generators_kept(seed: int | None = None) -> Iterator[None]:
    """Put the global generators of Python, NumPy and torch back afterwards. Meanwhile they start from `seed`."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
            stack.enter_context(torch.random.fork_rng(devices=devices))
        if seed is not None:
            random.seed(seed)
            np.random.seed(seed)
            if torch:
                torch.default_generator.manual_seed(seed)
        yield


@contextmanager
def in_evaluation_mode(bidder: Any) -> Iterator[None]:
    """Turn off dropout, and the updates of batch norm, in a torch module or in the one that `bidder` belongs to."""
    torch = sys.modules.get("torch")
    holders = (bidder, getattr(bidder, "policy", None), getattr(bidder, "__self__", None))
    networks = [each for each in holders if torch and isinstance(each, torch.nn.Module)]
    modes = {module: module.training for network in networks for module in network.modules()}
    try:
        for module in modes:
            module.training = False
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode
