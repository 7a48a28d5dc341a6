"""From an algorithm's tuned defaults and a user's changes to the settings of one run."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, get_args, get_origin

from karma_agents.training.algorithms import ALGORITHMS, Algorithm
from karma_agents.training.common.base_settings import MAX_COUNT, LearnerSettings, unquoted
from karma_agents.training.modes import MODES, ONLY_IN_MODES, USUAL_MODES, Mode
from karma_gym.files.settings import keyword, suggest
from karma_gym.game.limits import MAX_AGENTS, MAX_NAMED_AGENTS, none_if_infinite, whole_number

MAX_MODELS = 64
_POPULATION_KEYS = ("num_envs", "num_agents", "learners")
_POPULATION_MULTIPLE = 48
"""Scaled populations are multiples of this, so that learners' seats and auctions of 2, 3 or 4 come out even."""
_POPULATION_EXPONENT = 0.6
_LONGEST_SCALED_RUN = 16
"""In multiples of the tuned `steps`. The population of a longer run grows no further."""
_MODEL_LEARNER = "maskable_ppo"
"""In the suite, a user's function gets the population that this learner gets."""


def _is_list(annotation: Any) -> bool:
    return get_origin(annotation) in (list, tuple, Sequence) or any(map(_is_list, get_args(annotation)))


def list_settings() -> set[str]:
    """The settings, of any algorithm, whose value is a list."""
    models = [algorithm.settings for algorithm in ALGORITHMS.values()]
    return {name for model in models for name, field in model.model_fields.items() if _is_list(field.annotation)}


def _known_mode(mode: str) -> Mode:
    if mode not in MODES:
        raise ValueError(f"mode = {mode!r} is unknown; {suggest(str(mode), list(MODES))}")
    return mode


def _without_infinite_size(mode: Mode, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A run's settings stand for the infinite game by having no `num_agents`, so each way to say it gets one hash."""
    kept = {}
    for key, value in changes.items():
        if keyword(key) != "num_agents" or none_if_infinite(value) is not None:
            kept[key] = value
        elif mode != "join":
            raise ValueError(f"num_agents = {value}: {mode} needs a finite economy; only join has the infinite game")
    return kept


def _checked_changes(name: str, mode: Mode, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A user's changes in their own order, with keys spelled our way and values of the right types."""
    model = ALGORITHMS[name].settings
    allowed = sorted(key for key in model.model_fields if mode in ONLY_IN_MODES.get(key, MODES))
    for key in changes:
        if keyword(key) not in allowed:
            raise ValueError(f"{name} has no setting {key!r}; {suggest(str(key), allowed)}")
    given = {keyword(key): value for key, value in changes.items()}
    checked = model.parse(given, f"settings of {name}").model_dump(mode="json")
    return {key: checked[key] for key in given}


def _scaled_population(defaults: dict[str, Any], steps: int) -> dict[str, Any]:
    """The population for a run of `steps`. A short run gains more from many updates than from large batches."""
    if steps == defaults["steps"]:
        return {}
    scale = min(steps / defaults["steps"], _LONGEST_SCALED_RUN) ** _POPULATION_EXPONENT
    multiples = max(round(defaults["num_envs"] * scale / _POPULATION_MULTIPLE), 1)
    num_envs = multiples * _POPULATION_MULTIPLE
    sizes = [key for key in ("num_envs", "num_agents") if key in defaults]
    return {key: defaults[key] * num_envs // defaults["num_envs"] for key in sizes}


def _with_named_agents(settings: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Each named agent is a learner. They live in a single economy, unless independent learners ask for copies."""
    agents = whole_number("num_agents", settings["num_agents"], 2, MAX_NAMED_AGENTS)
    num_envs = given.get("num_envs", agents)
    if given.get("pettingzoo") and num_envs != agents:
        raise ValueError(f"num_envs = {num_envs}: each agent is one learner here, so set num_agents")
    if num_envs % agents:
        raise ValueError(f"num_envs = {num_envs}: must be a multiple of {agents}, or else set num_agents")
    return settings | {"num_envs": num_envs}


def _groups(algorithm: Algorithm, settings: dict[str, Any]) -> int:
    """The number of independent groups. Unless it is set, each agent is one."""
    agents = settings["num_agents"]
    groups = whole_number("groups", settings.get("groups", agents), 2, agents)
    if not algorithm.tabular and (agents % groups or groups > MAX_MODELS):
        tabular = " or ".join(name for name, each in ALGORITHMS.items() if each.tabular)
        raise ValueError(
            f"groups = {groups}: must divide num_agents = {agents}, and be at most {MAX_MODELS}. "
            f"For a learner in every agent, use {tabular}"
        )
    return groups


def _in_whole_economies(mode: Mode, settings: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Decide how many agents of each economy are learners. Economies are played whole, so `num_envs` is rounded up."""
    if "num_agents" not in settings:
        if "learners" in settings:
            raise ValueError("learners needs a finite population; set num_agents")
        return settings

    agents = whole_number("num_agents", settings["num_agents"], 2, MAX_AGENTS)
    if mode == "join":
        learners = whole_number("learners", settings.get("learners", max(agents // 100, 1)), 1, agents)
    elif mode == "fictitious_play":
        learners = whole_number("learners", settings.get("learners", max(agents // 4, 1)), 1, agents - 1)
    else:
        learners = whole_number("learners", settings.get("learners", agents), agents, agents)
    economies = -(-settings["num_envs"] // learners)
    num_envs = economies * learners
    if "num_envs" in given and num_envs != settings["num_envs"]:
        warnings.warn(
            f"num_envs = {settings['num_envs']} is rounded up to {num_envs}, since economies are played whole "
            f"and each has {learners} learners. For smaller economies, set num_agents too",
            stacklevel=4,
        )
    return settings | {"learners": learners, "num_envs": num_envs}


def _population_for_budget(mode: Mode, changes: Mapping[str, Any]) -> dict[str, Any]:
    """That of our own learner at this many `steps`. In self-play, a `num_envs` alone gives the one economy's size."""
    if mode == "self_play" and "num_envs" in changes:
        return {"num_agents": changes["num_envs"]}
    if "steps" not in changes:
        return {}
    ours = resolved_settings(_MODEL_LEARNER, mode, {"steps": changes["steps"]})
    return {key: ours[key] for key in ("num_envs", "num_agents") if key in ours}


def population_settings(mode: str, changes: Mapping[str, Any], *, scaled: bool = False) -> dict[str, Any]:
    """The settings of the environment in a mode, and `changes` with any keys, for an algorithm of a user's own.

    With `scaled`, the default population follows the budget `steps`, as it does for the built-in learners.
    """
    mode = _known_mode(mode)
    defaults = LearnerSettings().model_dump() | dict(USUAL_MODES[mode])
    settings = {key: defaults[key] for key in _POPULATION_KEYS if defaults[key] is not None}
    given = {
        key: whole_number(key, unquoted(value), 1, MAX_COUNT) if key in _POPULATION_KEYS else value
        for key, value in _without_infinite_size(mode, changes).items()
    }
    if scaled and "learners" not in given:
        settings |= _population_for_budget(mode, given)
    return _in_whole_economies(mode, settings | given, given)


def resolved_settings(algorithm: str, mode: str, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The tuned settings for an algorithm in a mode, with `changes` applied."""
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
        raise ValueError(f"algorithm = {algorithm!r} is unknown; {suggest(str(algorithm), list(ALGORITHMS))}")
    entry = ALGORITHMS[algorithm]
    mode = _known_mode(mode)
    if mode not in entry.modes:
        raise ValueError(f"{algorithm} has no mode {mode!r}; its modes are {', '.join(entry.modes)}")
    given = _checked_changes(algorithm, mode, _without_infinite_size(mode, changes or {}))

    settings = entry.settings().model_dump(mode="json", exclude_none=True)
    settings.update(entry.modes[mode])
    has_named_agents = mode == "independent" or given.get("pettingzoo")
    if has_named_agents:
        settings.update(entry.named_agents)
    elif entry.scales_population and "learners" not in given:
        settings.update(_scaled_population(settings, given.get("steps", settings["steps"])))
    settings.update(given)

    if has_named_agents:
        settings = _with_named_agents(settings, given)
    if mode == "independent":
        settings["groups"] = _groups(entry, settings)
    settings = _in_whole_economies(mode, settings, given)
    return entry.settings.with_derived(settings, given)
