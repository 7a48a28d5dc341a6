"""Letting a large economy of one bidder play, for the figures of its infinite population."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from karma_agents.bidders.agent import Agent
from karma_agents.bidders.players import Players
from karma_agents.bidders.reader import Reader
from karma_agents.scoring.estimates import occupancy
from karma_agents.scoring.estimates.burn_in import BURN_IN_EPOCHS, self_play
from karma_agents.scoring.estimates.trajectories import Trajectories, horizon, recorded
from karma_agents.scoring.measurement import FAIRNESS_AGENTS, FAIRNESS_EPOCHS, PopulationFigures
from karma_agents.scoring.setting import FEW_AGENTS, Setting
from karma_gym import Game
from karma_gym.arrays import Floats
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.economy.play import PlayLoop
from karma_gym.meanfield import initial_distribution
from karma_gym.nash.solver import starting_state

_STEPS = 1_600_000
_MOST_STEPS = 10_000_000
"""Whatever the effort, since every step is kept."""
_ONLINE_ECONOMIES = 6
_MOST_DOUBLINGS = 3
_FALSE_ALARMS = 0.01
"""The chance that one statistic of a steady population is taken to drift, when it may then play on."""
FINAL_FALSE_ALARMS = 0.001
"""And when that is the last word."""


class _Endowment(NamedTuple):
    """As the infinite game has it, so that it serves any number of agents."""

    game: Game
    distribution: Floats


def _economies(game: Game, agents: int, count: int, rng: np.random.Generator) -> IndependentEconomies:
    start = starting_state(game) or _Endowment(game, initial_distribution(game))
    return IndependentEconomies(game, agents, count, rng, start=start)


def _window(loop: PlayLoop, skipped: int) -> tuple[Trajectories, dict[str, Any]]:
    for _ in range(skipped):
        loop.step()
    return recorded(loop, FAIRNESS_EPOCHS)


def of_online(agent: Agent, setting: Setting) -> PopulationFigures:
    """In the first window after the burn-in that looks like the one at half its age, or else in the last.

    Windows that follow each other would be too close to show the slow drift of what such an agent has learned.
    """
    rng = np.random.default_rng([setting.seed, 5])
    loop, _ = self_play(agent, _economies(setting.game, FAIRNESS_AGENTS, _ONLINE_ECONOMIES, rng), rng)
    groups = np.arange(_ONLINE_ECONOMIES * FAIRNESS_AGENTS).reshape(_ONLINE_ECONOMIES, -1)
    age = BURN_IN_EPOCHS // 2
    window, fairness = _window(loop, age)
    for _ in range(_MOST_DOUBLINGS):
        earlier = window
        window, fairness = _window(loop, age - FAIRNESS_EPOCHS)
        age *= 2
        stationary = occupancy.is_steady(earlier, window, groups, _FALSE_ALARMS)
        if stationary:
            break
    return replace(occupancy.at_rest(setting.infinite_nash, window, groups, stationary), **fairness)


def of_player(reader: Reader, setting: Setting) -> PopulationFigures:
    """Of any bidder, through its wrappers. One that is slow to play gets a smaller economy, and wider margins."""
    game = setting.game
    at_rest = setting.start == "steady_state"
    epochs = 2 * FAIRNESS_EPOCHS if at_rest else max(horizon(game), 100)
    steps = min(_STEPS * setting.effort / reader.slowness, _MOST_STEPS)
    agents = max(round(steps / epochs), FEW_AGENTS)
    groups = occupancy.mixed_groups(agents)
    rng = np.random.default_rng([setting.seed, 5])
    loop = PlayLoop(_economies(game, agents, 1, rng), rng)
    with Players() as players:
        loop.seat(np.arange(agents), players.begin(reader, agents, setting.seed))
        if not at_rest:
            play, _ = recorded(loop, horizon(game))
            return occupancy.from_start(setting.infinite_nash, play, groups)
        first, _ = recorded(loop, FAIRNESS_EPOCHS)
        window, fairness = recorded(loop, FAIRNESS_EPOCHS)
    stationary = occupancy.is_steady(
        first.during(slice(FAIRNESS_EPOCHS // 2, None)), window, groups, FINAL_FALSE_ALARMS
    )
    return replace(occupancy.at_rest(setting.infinite_nash, window, groups, stationary), **fairness)
