"""Reading an agent without leaving a trace on it, or on the program around it."""

import copy
import dis
import gc
import random
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from logging import Logger
from types import BuiltinFunctionType, CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np
from gymnasium import Space

# ruff: noqa: NPY002 - the global generator is the very thing to be kept.

_DRAWING = (np.random.Generator, np.random.RandomState, Space)
_NOT_SEARCHED = (ModuleType, FrameType, Logger, BuiltinFunctionType)
"""These lead to all the rest of the program."""
_MOST_PARTS = 5000
_MOST_MEMBERS = 500
"""The search for networks looks at this many objects in all, and of one container, such as a replay buffer."""


@contextmanager
def generators_kept(seed: int | None = None) -> Iterator[None]:
    """Put the global generators of Python, NumPy and torch back afterwards. Meanwhile they start from `seed`."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        torch = sys.modules.get("torch")
        if torch:
            devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
            stack.enter_context(torch.random.fork_rng(devices=devices))
        if seed is not None:
            random.seed(seed)
            np.random.seed(seed)
            if torch:
                torch.default_generator.manual_seed(seed)
        yield


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):  # A comprehension, or an inner function.
            yield from _global_names(constant)


def held_by(function: Any) -> list[Any]:
    """What a Python function refers to from outside itself: its closure, the globals that it names, its defaults."""
    held = [function.__globals__.get(name) for name in dict.fromkeys(_global_names(function.__code__))]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # A cell is empty until its variable is set.
            held.append(cell.cell_contents)
    return [*held, *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]


def _referents(thing: Any) -> list[Any]:
    """The members of a container, the attributes of an object, or what a function uses. None of its code is run."""
    kind = type(thing)
    if kind is FunctionType:
        held = held_by(thing)
        modules = [vars(each) for each in held if type(each) is ModuleType]
        return held + [module[name] for module in modules for name in thing.__code__.co_names if name in module]
    if issubclass(kind, type):
        # Its other methods and its private attributes would lead through whole libraries.
        public = [value for name, value in vars(thing).items() if not name.startswith("_")]
        return [vars(thing).get("__call__"), *(value for value in public if not hasattr(type(value), "__get__"))]
    return [] if issubclass(kind, _NOT_SEARCHED) else gc.get_referents(thing)


def _parts(bidder: Any) -> list[Any]:
    """The objects that a bidder may act through, nearest first."""
    found = {id(bidder): bidder}
    queue = deque([bidder])
    while queue and len(found) < _MOST_PARTS:
        # Numbers, strings and arrays hold no other objects, and the garbage collector does not track them.
        for part in islice(filter(gc.is_tracked, _referents(queue.popleft())), _MOST_MEMBERS):
            if id(part) not in found:
                found[id(part)] = part
                queue.append(part)
    return list(found.values())


def models_of(bidder: Any) -> list[Any]:
    """The objects with a `predict` method that a bidder is, holds, or refers to."""
    return [each for each in _parts(bidder) if hasattr(type(each), "predict")]


def networks_of(bidder: Any) -> list[Any]:
    """The outermost torch modules that a bidder is, holds, or refers to."""
    torch = sys.modules.get("torch")
    if torch is None:
        return []
    modules = [each for each in _parts(bidder) if issubclass(type(each), torch.nn.Module)]
    children = {id(child) for module in modules for child in module.children()}
    return [each for each in modules if id(each) not in children]


@contextmanager
def in_evaluation_mode(bidder: Any) -> Iterator[None]:
    """Turn off dropout, and the updates of batch norm, in the bidder's torch modules."""
    modules = [module for network in networks_of(bidder) for module in network.modules()]
    modes = {module: module.training for module in modules if hasattr(module, "training")}  # A frozen one has none.
    try:
        for module in modes:
            module.training = False
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode


@contextmanager
def attributes_kept(bidder: Any) -> Iterator[None]:
    """Put back the attributes of a model and its policy, such as a JAX key. Meanwhile they draw from copies."""
    models = models_of(bidder)
    holders = [*models, *(getattr(each, "policy", None) for each in models)]
    before = [(vars(each), dict(vars(each))) for each in holders if hasattr(each, "__dict__")]
    try:
        for attributes, saved in before:
            random_ones = {name: value for name, value in saved.items() if isinstance(value, _DRAWING)}
            attributes.update(copy.deepcopy(random_ones))
        yield
    finally:
        for attributes, saved in before:
            attributes.clear()
            attributes.update(saved)
