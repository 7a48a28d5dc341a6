"""What a program can ask of karma-gym, as data. `record_release.py` stores it, and `test_release.py` compares it.

Modules, and the classes that functions return, are found in the source. So a new one needs no entry here.
"""

import ast
import importlib
import importlib.util
import inspect
import sys
import textwrap
from enum import Enum
from functools import cache
from pathlib import Path
from typing import get_args

import gymnasium
import pettingzoo
import typer
from gymnasium.envs.registration import load_env_creator
from pydantic import BaseModel

import karma_agents
import karma_experiments
import karma_gym as kg
from karma_agents.training.algorithms import ALGORITHMS
from karma_experiments.cli import app

PACKAGES = (kg, karma_agents, karma_experiments)
INNER_FOLDERS = ("karma_gym.nash.", "karma_agents.sb3.", "karma_agents.training.", "karma_experiments.case_study.")
"""An `__all__` in these only tells mypy what a module passes on to its neighbours."""
ATTRIBUTE = "attribute"
"""Stands for a field or a property, where a method has its parameters."""
_PROTOCOL_METHODS = ("__call__", "__getitem__", "__iter__", "__len__")


def public_modules(package):
    """The modules of a package that have `__all__`."""
    folder = Path(package.__file__).parent
    for path in sorted(folder.rglob("*.py")):
        name = ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__")
        if "__all__" in path.read_text(encoding="utf-8") and not name.startswith(INNER_FOLDERS):
            module = importlib.import_module(name)
            if hasattr(module, "__all__"):
                yield module


def _is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("karma_")


def _is_public(member):
    # Names that begin with "model_" are pydantic's.
    return member in _PROTOCOL_METHODS or not member.startswith(("_", "model_"))


def _default(parameter):
    if parameter.default is parameter.empty:
        return None
    value = parameter.default.value if isinstance(parameter.default, Enum) else parameter.default
    return repr(value) if isinstance(value, bool | int | float | str | tuple | None) else "<an object>"


def _parameters(function):
    """Each parameter as `[name, kind, default]`."""
    parameters = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, _default(each)] for each in parameters if each.name != "self"]


@cache
def _syntax_tree(module_name):
    """The module's source. The module itself is not run."""
    return ast.parse(Path(importlib.util.find_spec(module_name).origin).read_text(encoding="utf-8"))


def _class_definition(module_name, name):
    definitions = [node for node in _syntax_tree(module_name).body if isinstance(node, ast.ClassDef)]
    return next((node for node in definitions if node.name == name), None)


def _instance_attributes(definition):
    """The public names that a class's methods assign to `self`."""
    targets = [node for node in ast.walk(definition) if isinstance(node, ast.Attribute)]
    assigned = [node.attr for node in targets if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"]
    return dict.fromkeys(filter(_is_public, assigned), ATTRIBUTE)


def _members(kind):
    """The public members that karma-gym gives a class, with the parameters of its methods."""
    found = {}
    for base in filter(_is_ours, reversed(kind.__mro__)):
        if definition := _class_definition(base.__module__, base.__name__):
            found |= _instance_attributes(definition)
        for name in filter(_is_public, [*vars(base), *inspect.get_annotations(base)]):
            member = getattr(kind, name, None)
            found[name] = _parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else ATTRIBUTE
    return found


def _members_in_source(definition):
    """As `_members`, for a class whose module needs a library that is not installed."""
    found = _instance_attributes(definition)
    for node in definition.body:
        if isinstance(node, ast.FunctionDef) and _is_public(node.name):
            is_property = any("property" in ast.unparse(each) for each in node.decorator_list)
            found[node.name] = ATTRIBUTE if is_property else _parameters_in_source(node)
    return found


def _parameters_in_source(method):
    """As `_parameters`, by way of a lambda with the same ones. The defaults must be literals."""
    for node in ast.walk(method.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    parameters = _parameters(eval(f"lambda {ast.unparse(method.args)}: None"))
    return [each for each in parameters if each[0] != "cls"]


def _members_of_named(module_name, name, known):
    """The members of the classes that a module calls `name`, even if it imports that only for the type checker."""
    found = {}
    if hasattr(sys.modules[module_name], name):
        named = getattr(sys.modules[module_name], name)
        for kind in get_args(named) or [named]:
            if _is_ours(kind) and kind not in known:
                found |= _members(kind)
        return found
    imports = [node for node in ast.walk(_syntax_tree(module_name)) if isinstance(node, ast.ImportFrom)]
    for node in imports:
        if node.module.startswith("karma_") and name in [alias.name for alias in node.names]:
            try:
                importlib.import_module(node.module)
            except ModuleNotFoundError:
                return _members_in_source(_class_definition(node.module, name))
            return _members_of_named(node.module, name, known)
    return found


def _members_of_result(function, known):
    """The members of our classes that a function's return annotation names, except for the `known` classes."""
    returns = _definition(function).returns or ast.Constant(None)
    annotation_without_quotes = ast.parse(ast.unparse(returns).replace("'", ""))
    found = {}
    for node in ast.walk(annotation_without_quotes):
        if isinstance(node, ast.Name):
            found |= _members_of_named(function.__module__, node.id, known)
    return found


def _definition(function):
    return ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]


def _objects():
    """Objects with parts that no annotation shows: nested settings, and what a library's base class adds."""
    game = kg.load_game("paper")
    bottleneck = kg.load_game("bottleneck")
    by_outcome = {"discount": 0.8, "urgency": {"won": [0.5, 0.5], "lost": [0.5, 0.5]}}
    return {
        "game.auction": game.auction,
        "game.currency": game.currency,
        "game.types[0]": game.types[0],
        "game.types[0].urgency": game.replace(urgency_costs=[0, 1], types=[by_outcome]).types[0].urgency,
        "game.options[0]": bottleneck.options[0],
        "game.options[0].delay": kg.load_game("five_routes").options[0].delay,
        "game.queue": bottleneck.queue,
        "economy": kg.Economy(game, 4, seed=0),
        "parallel_env": kg.parallel_env(game, num_agents=4),
        "env": kg.env(game=game, num_agents=4).unwrapped,
        "batched_env": kg.batched_env(game, num_agents=4),
        "Bidder-v0": gymnasium.make("karma_gym/Bidder-v0").unwrapped,
        "Bidder-v0 vector": gymnasium.make_vec("karma_gym/Bidder-v0", 2).unwrapped,
        "vec_env": karma_agents.make_vec_env(game, 2),
        "certificate": kg.solve(game).certificate,
        "regret_callback": karma_agents.regret_callback(game),
    }


def _has_own_parameters(thing):
    """A game's keys are among its members, errors take what Python's own do, and constants take nothing."""
    if inspect.isclass(thing):
        return _is_ours(thing) and not issubclass(thing, kg.Game | Exception)
    return inspect.isfunction(thing)


def _exported(packages):
    """Each public thing, by its full name."""
    modules = [module for package in packages for module in public_modules(package)]
    return {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}


def _under(path, members):
    return {f"{path}.{name}": member for name, member in members.items()}


def names(packages, for_record=False):
    """Each public name with its parameters. The members of what `f` returns are listed as `f().member`.

    A record lists a public class under its own name alone, so that a function's annotation is free to get wider.
    """
    exported = _exported(packages)
    known = list(filter(inspect.isclass, exported.values())) if for_record else []
    found = {}
    for path, thing in exported.items():
        found[path] = _parameters(thing) if _has_own_parameters(thing) else None
        if inspect.isclass(thing):
            found |= _under(path, _members(thing))
        elif inspect.isfunction(thing):
            found |= _under(f"{path}()", _members_of_result(thing, known))
    return found


def _environment_ids():
    """Each id, with the parameters that `make` passes on."""
    found = {}
    for spec in gymnasium.registry.values():
        if spec.namespace == "karma_gym":
            label = spec.id.removeprefix("karma_gym/")
            found[label] = _parameters(load_env_creator(spec.entry_point))
            if spec.vector_entry_point:
                found[f"{label} vector"] = _parameters(load_env_creator(spec.vector_entry_point))
    for form, registry in {"parallel": pettingzoo.parallel_registry, "aec": pettingzoo.aec_registry}.items():
        for name in registry:
            if name.startswith("karma_gym/"):
                found[f"{name} {form}"] = _parameters(load_env_creator(registry[name].entry_point))
    return found


def _flags():
    """Each flag of each command, with its default."""
    program = typer.main.get_command(app)
    commands = {"karma-gym": program} | {f"karma-gym {name}": each for name, each in program.commands.items()}
    return {
        f"{name} {flag}": None if flag == "--game" else repr(parameter.default)
        for name, command in commands.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }


def surface(for_record=False):
    """Each name, member, environment id, learner's setting and flag."""
    found = names(PACKAGES, for_record) | _environment_ids() | _flags()
    for label, thing in _objects().items():
        found |= _under(label, dict.fromkeys(filter(_is_public, vars(thing))) | _members(type(thing)))
    for name, algorithm in ALGORITHMS.items():
        found |= _under(f"settings of {name}", dict.fromkeys(algorithm.settings.model_fields))
    return found


def _defaults(receiver):
    if issubclass(receiver, BaseModel):
        return {name: field.default for name, field in receiver.model_fields.items()}
    parameters = inspect.signature(receiver).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def passed_on(function):
    """The keywords that a function's `**kwargs` take, with their defaults: those of the class that it hands them to."""
    definition = _definition(function)
    found = {}
    for call in ast.walk(definition):
        if isinstance(call, ast.Call):
            arguments = [*call.args, *(each.value for each in call.keywords)]
            # The receiver is the first name in `Agent(**kwargs)`, and also in `Settings.parse(kwargs)`.
            receiver = function.__globals__.get(ast.unparse(call.func).partition(".")[0])
            if _is_ours(receiver) and definition.args.kwarg.arg in map(ast.unparse, arguments):
                fixed = [each.arg for each in call.keywords]
                found |= {name: value for name, value in _defaults(receiver).items() if name not in fixed}
    assert found, f"cannot tell which keywords {function.__name__} takes"
    return found


def keywords():
    """`passed_on` for each public function that has `**kwargs`."""
    return {
        path: passed_on(thing)
        for path, thing in _exported(PACKAGES).items()
        if inspect.isfunction(thing) and any(kind == "VAR_KEYWORD" for _, kind, _ in _parameters(thing))
    }
