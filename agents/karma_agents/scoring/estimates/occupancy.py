"""The infinite game's figures for a population of agents with memory, from its occupancy measure.

That is the share of agents who are in each state and take each action. In a steady state nothing else matters: it sets
the odds that a deviator faces, and the population's mean reward. So it is counted in large simulated economies, and
then scored with the exact model, as if a table had produced it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from karma_agents.bidders.agent import Agent
from karma_agents.bidders.doubts import unless
from karma_agents.scoring.estimates.burn_in import BURN_IN_EPOCHS, self_play
from karma_agents.scoring.measurement import (
    FAIRNESS_AGENTS,
    FAIRNESS_EPOCHS,
    NEVER_AT_REST,
    NOT_SETTLED,
    Gain,
    PopulationFigures,
    total_variation,
)
from karma_gym import Equilibrium, Game
from karma_gym.arrays import Floats, Integers, relative
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.economy.metrics import fairness
from karma_gym.economy.play import PlayLoop
from karma_gym.finite.sampled.measuring import margin
from karma_gym.meanfield import initial_distribution
from karma_gym.nash.equilibrium import certified
from karma_gym.nash.solver import starting_state

_ECONOMIES = 6
_MOST_DOUBLINGS = 3
_FALSE_ALARMS = 0.01
"""The chance that one statistic of a steady population is taken to drift."""


class _Endowment(NamedTuple):
    """As the infinite game has it, so that it serves any number of agents."""

    game: Game
    distribution: Floats


class _Window(NamedTuple):
    """`[epoch, economy, agent]`"""

    urgency: Integers
    karma: Integers
    actions: Integers
    rewards: Floats
    wins: Integers
    encounters: Integers


def _window(loop: PlayLoop, skipped: int) -> _Window:
    for _ in range(skipped):
        loop.step()
    rows = []
    for _ in range(FAIRNESS_EPOCHS):
        actions = loop.actions()
        epoch = loop.step(actions)
        rows.append(
            (epoch.previous_urgency, epoch.previous_karma, actions, epoch.rewards, epoch.wins, epoch.encounters)
        )
    return _Window(*map(np.array, zip(*rows, strict=True)))


def _statistics(window: _Window) -> Floats:
    """`[economy, statistic]`: the mean reward, the mean action, and the mean root of balances, which shows spread."""
    return np.column_stack([each.mean(axis=(0, 2)) for each in (window.rewards, window.actions, np.sqrt(window.karma))])


def _is_steady(earlier: _Window, later: _Window) -> bool:
    """A paired t-test over the economies."""
    change = _statistics(later) - _statistics(earlier)
    error = change.std(axis=0, ddof=1) / math.sqrt(len(change))
    return bool((abs(change.mean(axis=0)) <= stdtrit(len(change) - 1, 1 - _FALSE_ALARMS / 2) * error + 1e-12).all())


def _steady_window(loop: PlayLoop) -> tuple[_Window, bool]:
    """The first window after the burn-in that looks like the one at half its age, or the last; and whether it does.

    Windows that follow each other would be too close to show a slow drift.
    """
    age = BURN_IN_EPOCHS // 2
    window = _window(loop, age)
    for _ in range(_MOST_DOUBLINGS):
        earlier = window
        window = _window(loop, age - FAIRNESS_EPOCHS)
        age *= 2
        if _is_steady(earlier, window):
            return window, True
    return window, False


def _social_state(game: Game, types: Integers, window: _Window, economies: slice) -> Equilibrium:
    """The table and the distribution that have the occupancy measure of some economies, with their exact figures."""
    urgency, karma, actions = (each[:, economies] for each in (window.urgency, window.karma, window.actions))
    bids = actions.max() // game.num_options + 1
    shape = (game.num_types, game.num_urgencies, karma.max() + 1, bids * game.num_options)
    cells = np.ravel_multi_index((types[economies], urgency, karma, actions), shape)
    counts = np.bincount(cells.ravel(), minlength=math.prod(shape)).reshape(shape)
    visits = counts.sum(axis=-1)
    counts[visits == 0, game.cheapest_option] = 1
    table = counts / counts.sum(axis=-1, keepdims=True)
    distribution = visits / visits.sum()
    return certified(game, table, distribution, method="given", iterations=0, history=[], cause="it is sampled")


def population_figures(agent: Agent, nash: Equilibrium, seed: int) -> PopulationFigures:
    """Of a population in which everyone is the agent, in the steady state that it reaches from the endowment.

    Its function is called directly, with raw observations and its memory.
    """
    game = nash.game
    start = starting_state(game) or _Endowment(game, initial_distribution(game))
    rng = np.random.default_rng([seed, 5])
    economies = IndependentEconomies(game, FAIRNESS_AGENTS, _ECONOMIES, rng, start=start)
    loop, _ = self_play(agent, economies, rng)
    window, stationary = _steady_window(loop)
    state = _social_state(game, economies.types, window, slice(None))
    apart = [_social_state(game, economies.types, window, slice(one, one + 1)) for one in range(_ECONOMIES)]
    gains = np.array([each.exploitability for each in apart])
    relative_gains = np.array([relative(each.exploitability, each.mean_value) for each in apart])
    exploitability = Gain(
        amount=state.exploitability,
        value=state.mean_value,
        scale=state.mean_value,
        margin=float(margin(gains)),
        margin_of_ratio=float(margin(relative_gains)),
        doubts=unless(stationary, NEVER_AT_REST) + unless(state.settled, NOT_SETTLED),
    )
    encounters = window.encounters.sum(axis=0)
    return PopulationFigures(
        exploitability=exploitability,
        mean_cost=state.mean_cost,
        efficiency=state.efficiency,
        karma_distance=total_variation(state.karma_distribution, nash.karma_distribution),
        access_fairness=float(np.mean(list(map(fairness, window.wins.sum(axis=0), encounters)))),
        cost_fairness=float(np.mean(list(map(fairness, -window.rewards.sum(axis=0), encounters)))),
    )
