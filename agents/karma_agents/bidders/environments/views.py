"""What an agent's wrappers show it in each state, found by leading probe environments through the states."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from karma_agents.bidders.doubts import unreadable
from karma_agents.bidders.environments.arenas import Script
from karma_agents.bidders.environments.probe import Probe, joined, mapped
from karma_agents.bidders.environments.stack import Stack
from karma_agents.bidders.tables import NotATableError, all_states, table_rows
from karma_gym import Game
from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.envs.observations import Masker
from karma_gym.game.actions import played
from karma_gym.game.observations import URGENCY, Observations, own_state

_USUAL_STEPS = 256
"""This many steps bring out wrappers that act only now and then. A wide environment takes fewer."""
_USUAL_VISITS = 2048
_FEWEST_HORIZONS = 5
"""But never fewer than this many times 1 / (1 - discount), which hold 99 % of the discounted weight."""
_COMPARED_STEPS = 8
_COMPARED_RUNS = 3
_SOME_AGENTS = 8


class View(NamedTuple):
    """What an agent is shown in a batch of states."""

    observations: Any
    masks: Mask | None
    """None for an agent that takes none."""


def _cue(probe: Probe, states: Observations, rewards: Floats) -> None:
    start = 0
    for arena in probe.arenas:
        rows = slice(start, start + arena.count)
        assert isinstance(arena.source, Script)
        arena.source.cue(states[rows], rewards[rows])
        start += arena.count


def _shown(probe: Probe, observations: Any, masked: bool) -> tuple[Any, ...]:
    return (observations, probe.masks()) if masked else (observations,)


def _one_per_state(route: Integers, *steps: NDArray[Any]) -> NDArray[Any]:
    """What was shown in each state, provided that every visit to it showed the same."""
    shown = np.concatenate(steps)
    _, first_visits = np.unique(route, return_index=True)
    rows = shown[first_visits]
    if not np.array_equal(rows[route], shown, equal_nan=True):
        raise NotATableError("what its wrappers show depends on earlier steps, on other agents, or on chance")
    return rows


def _step_unchanged(probe: Probe, game: Game, actions: Integers) -> Any:
    """Take a step, and see that it reaches the economy as one step with the same actions."""
    before = [len(arena.moves) for arena in probe.arenas]
    observations = probe.step(actions)
    if [len(arena.moves) - 1 for arena in probe.arenas] != before:
        raise NotATableError("its wrappers skip or repeat steps")
    karma = np.concatenate([arena.moves[-1].karma for arena in probe.arenas])
    arrived = np.concatenate([arena.moves[-1].actions for arena in probe.arenas])
    if not np.array_equal(played(game, actions, karma), played(game, arrived, karma)):
        raise NotATableError("its wrappers change its actions")
    return observations


def _random_actions(probe: Probe, game: Game, masks: Mask | None, rng: np.random.Generator) -> Integers:
    """Allowed ones where there are masks, since a wrapper may replace or punish the others."""
    if masks is None:
        return rng.integers(game.num_actions, size=probe.width)
    return (rng.random(masks.shape) * masks).argmax(axis=1)


def view(game: Game, stack: Stack, states: Observations, masked: bool) -> View:
    """What the wrappers show in each of `states`, if that is all that they do.

    Learners visit every state at least twice, in random order, with random rewards and actions.
    """
    if stack.is_raw:
        masks = Masker(game, 1)(own_state(states).karma).view(bool) if masked else None
        return View(states, masks)
    width = len(states) // _USUAL_STEPS + 1 if stack.inner is None and not stack.functions else 1
    probe = Probe(game, stack, width, Script)
    if probe.action_space != spaces.Discrete(game.num_actions):
        raise NotATableError("its wrappers change its actions")
    fewest = math.ceil(_FEWEST_HORIZONS / (1 - game.discounts.max()))
    steps = min(max(_USUAL_VISITS // probe.width, fewest), _USUAL_STEPS)
    steps = max(steps, math.ceil(2 * len(states) / probe.width))
    rng = np.random.default_rng(0)
    route = rng.permutation(steps * probe.width) % len(states)
    shown: list[tuple[Any, ...]] = []
    for stops in route.reshape(steps, probe.width):
        _cue(probe, states[stops], -rng.choice(game.costs.ravel(), probe.width))
        if shown:
            actions = _random_actions(probe, game, shown[-1][1] if masked else None, rng)
            observations = _step_unchanged(probe, game, actions)
        else:
            observations = probe.reset(0)
        shown.append(_shown(probe, observations, masked))
    found = mapped(partial(_one_per_state, route), *shown)
    return View(found[0], found[1] if masked else None)


def glance(probe: Probe, states: Observations, masked: bool) -> View:
    """As `view`, for wrappers that it has shown to depend on the state alone. Each state is visited once."""
    steps = math.ceil(len(states) / probe.width)
    nothing = np.zeros(probe.width, dtype=np.int64)
    shown: list[tuple[Any, ...]] = []
    for stops in np.arange(steps * probe.width).reshape(steps, probe.width) % len(states):
        _cue(probe, states[stops], nothing.astype(float))
        observations = probe.step(nothing) if shown else probe.reset(0)
        shown.append(mapped(np.copy, _shown(probe, observations, masked)))
    found = mapped(lambda rows: rows[: len(states)], joined(shown))
    return View(found[0], found[1] if masked else None)


def _some_states(game: Game, stack: Stack) -> Observations:
    return all_states(game, min(table_rows(game), 2 * int(game.mean_karma) + 2), stack.num_agents)


def _first_learners_episode(game: Game, stack: Stack, masked: bool, others_seed: int) -> tuple[list[Any], bool]:
    """All that the first learner sees and does on a fixed script, and whether a wrapper read the global state.

    `others_seed` sets the states of the other agents, and nothing else.
    """
    probe = Probe(game, stack, 1, Script)
    probe.arenas[0].state_shape = (stack.population_size or _SOME_AGENTS,)
    states = _some_states(game, stack)
    others_rng = np.random.default_rng(others_seed)
    own_route = np.random.default_rng(0).integers(len(states), size=_COMPARED_STEPS)
    probe.action_space.seed(0)
    record: list[Any] = []
    for step, own in enumerate(own_route):
        stops = others_rng.integers(len(states), size=probe.width)
        stops[0] = own
        _cue(probe, states[stops], -states[stops, URGENCY].astype(float))
        if step == 0:
            observations = probe.reset(0)
            probe.arenas[0].others_rng = others_rng
        else:
            observations = probe.step(np.array([probe.action_space.sample() for _ in range(probe.width)]))
        mapped(lambda rows: record.append(rows[0].tolist()), _shown(probe, observations, masked))
    record += [int(actions[0]) for *_, actions in probe.arenas[0].moves]
    return record, probe.arenas[0].showed_others


def depends_on_others(game: Game, stack: Stack, masked: bool) -> bool:
    """Whether what a learner sees or does turns on the states of other agents, if there were any."""
    first, read_state = _first_learners_episode(game, stack, masked, 1)
    with_other_states, _ = _first_learners_episode(game, stack, masked, 2)
    if first == with_other_states:
        return False
    repeated, _ = _first_learners_episode(game, stack, masked, 1)
    return read_state or first == repeated  # Otherwise the difference may be the wrappers' own noise.


def _episode_alike(game: Game, stack: Stack, masked: bool, seed: int) -> NDArray[Any]:
    """`[step, seat, column]`: what the seats of one economy see and do, if all have the same states and actions.

    `seed` sets the wrappers' own draws, and nothing else.
    """
    probe = Probe(game, stack, 1, Script)
    arena = probe.arenas[0]
    states = _some_states(game, stack)
    probe.action_space.seed(0)
    actions = [probe.action_space.sample() for _ in range(_COMPARED_STEPS)]  # A reset seeds the space anew.
    stops = np.random.default_rng(0).integers(len(states), size=_COMPARED_STEPS)
    columns: list[NDArray[Any]] = []
    probe.reset(seed)
    for stop, action in zip(stops, actions, strict=True):
        _cue(probe, states[[stop] * probe.width], np.full(probe.width, -1.0))
        observations = probe.step(np.array([action] * probe.width))
        arrived = arena.moves[-1][-1] if arena.moves else np.zeros(arena.count)
        shown = (*_shown(probe, observations, masked), arrived)
        mapped(lambda rows: columns.append(rows[: arena.count].reshape(arena.count, -1)), shown)
    return np.hstack(columns).reshape(arena.count, _COMPARED_STEPS, -1).swapaxes(0, 1)


def depends_on_seat(game: Game, stack: Stack, masked: bool) -> bool:
    """Whether the wrappers tell the agents of a finite economy apart, as one that adds agent ids does."""
    if stack.population_size is None or not stack.wrapper_names():
        return False
    runs = np.array([_episode_alike(game, stack, masked, seed) for seed in range(_COMPARED_RUNS)])
    is_noise = (runs != runs[0]).any(axis=(0, 1, 2))
    differs = (runs[0] != runs[0, :, :1]).any(axis=(0, 1))
    return bool((differs & ~is_noise).any())


def require_own_state_alone(game: Game, stack: Stack, masked: bool) -> None:
    """Refuse wrappers that pass on the states of the others in a finite economy, whom a probe only makes up."""
    if stack.population_size is not None and stack.wrapper_names() and depends_on_others(game, stack, masked):
        raise unreadable(
            f"{stack.wrapper_names()} makes the agent depend on the states of the others in its economy of "
            f"{stack.population_size:,}, and a score is for an agent that sees its own state alone. Pass "
            "Agent(model, wrappers=a function that shows it fixed figures instead, such as mean Karma)"
        )
