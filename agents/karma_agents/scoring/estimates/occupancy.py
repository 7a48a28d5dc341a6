"""The infinite game's figures for a population of agents with memory, from its occupancy measure.

That is the share of agents who are in each state and take each action. Nothing else matters: it sets the odds that a
deviator faces, and the population's mean reward. So it is counted in a large economy, and then scored with the exact
model, as if a table had produced it. Margins come from scoring some *groups* of the agents apart (batch means).
"""

import math

import numpy as np
from scipy.special import stdtrit

from karma_agents.bidders.doubts import unless
from karma_agents.scoring.estimates.trajectories import Trajectories
from karma_agents.scoring.measurement import NEVER_AT_REST, NOT_SETTLED, Gain, PopulationFigures, total_variation
from karma_agents.scoring.setting import InfiniteEquilibrium
from karma_gym import Game
from karma_gym.arrays import Floats, Integers, relative
from karma_gym.economy.metrics import efficiency_in
from karma_gym.finite.sampled.measuring import margin
from karma_gym.game.policy import Policy
from karma_gym.meanfield import Field
from karma_gym.nash.equilibrium import certified
from karma_gym.nash.scoring.from_endowment import PathRegret

_GROUPS = 10


def mixed_groups(agents: int) -> Integers:
    """`[group, member]`. Agents are dealt out in turn, so that each group has all the types."""
    return np.arange(agents - agents % _GROUPS).reshape(-1, _GROUPS).T


def is_steady(earlier: Trajectories, later: Trajectories, groups: Integers, false_alarms: float) -> bool:
    """Paired t-tests over the groups: of the reward, the action, and the root of the balance, which shows spread."""

    def statistics(play: Trajectories) -> Floats:
        by_agent = [each.mean(axis=0) for each in (play.rewards, play.actions, np.sqrt(play.karma))]
        return np.nan_to_num(np.column_stack(by_agent))[groups].mean(axis=1)  # A log may have no rewards.

    change = statistics(later) - statistics(earlier)
    error = change.std(axis=0, ddof=1) / math.sqrt(len(change))
    return bool((abs(change.mean(axis=0)) <= stdtrit(len(change) - 1, 1 - false_alarms / 2) * error + 1e-12).all())


def _occupancy(game: Game, play: Trajectories) -> tuple[Policy, Floats]:
    """The table and the distribution whose product is the occupancy measure of `play`."""
    bids = play.actions.max() // game.num_options + 1
    shape = (game.num_types, game.num_urgencies, play.karma.max() + 1, bids * game.num_options)
    cells = np.ravel_multi_index((play.types, play.urgency, play.karma, play.actions), shape)
    counts = np.bincount(cells.ravel(), minlength=math.prod(shape)).reshape(shape)
    visits = counts.sum(axis=-1)
    counts[visits == 0, game.cheapest_option] = 1
    return counts / counts.sum(axis=-1, keepdims=True), visits / visits.sum()


def _exploitability(gains: list[float], values: list[float], stationary: bool, settled: bool) -> Gain:
    """From the figures of all the agents, followed by those of each group."""
    return Gain(
        amount=gains[0],
        value=values[0],
        scale=values[0],
        margin=float(margin(np.array(gains[1:]))),
        margin_of_ratio=float(margin(np.array(list(map(relative, gains[1:], values[1:]))))),
        doubts=unless(stationary, NEVER_AT_REST) + unless(settled, NOT_SETTLED),
    )


def _as_sampled(nash: InfiniteEquilibrium, play: Trajectories, stationary: bool) -> PopulationFigures:
    """With no exploitability. Counts by pairs of balances are thin, and a best response would exploit their noise."""
    game = nash.game
    _, distribution = _occupancy(game, play)
    cost = float(-play.rewards.mean())
    efficiency = efficiency_in(game, cost, game.auction.participation * distribution.sum(axis=2))
    distance = total_variation(distribution.sum(axis=(0, 1)), nash.karma_distribution)
    return PopulationFigures(Gain(doubts=unless(stationary, NEVER_AT_REST)), cost, efficiency, distance)


def at_rest(nash: InfiniteEquilibrium, play: Trajectories, groups: Integers, stationary: bool) -> PopulationFigures:
    """Of a population whose steady state `play` is a sample of."""
    game = nash.game
    if game.is_informed:
        return _as_sampled(nash, play, stationary)
    states = [
        certified(game, *_occupancy(game, each), method="given", iterations=0, history=[], cause="it is sampled")
        for each in (play, *map(play.of, groups))
    ]
    state = states[0]
    gains = [each.exploitability for each in states]
    values = [each.mean_value for each in states]
    distance = total_variation(state.karma_distribution, nash.karma_distribution)
    exploitability = _exploitability(gains, values, stationary, state.settled)
    return PopulationFigures(exploitability, state.mean_cost, state.efficiency, distance)


def _field(game: Game, epoch: Trajectories) -> Field:
    """A sample has the types in other shares than the game, and may lack one."""
    table, distribution = _occupancy(game, epoch)
    distribution[:, 0, 0] += 1e-12
    return Field(game, table, distribution * (game.shares / distribution.sum(axis=(1, 2)))[:, None, None])


def _gains_and_values(game: Game, play: Trajectories) -> tuple[Floats, Floats]:
    """`[agent]`: the discounted sum of its step regrets, in the fields that `play` makes; and what is left to it."""
    fields = [_field(game, play.during(slice(epoch, epoch + 1))) for epoch in range(len(play.karma))]
    step_regret = PathRegret(fields)
    gains = play.discounted(game, step_regret(play.types, play.urgency, play.karma, play.actions))
    return gains, step_regret.first_values[play.types[0], play.urgency[0], play.karma[0]] - gains


def from_start(nash: InfiniteEquilibrium, play: Trajectories, groups: Integers) -> PopulationFigures:
    """Of a population whose first epochs are `play`. Each epoch is weighed by its discount."""
    game = nash.game
    gains, values = zip(*(_gains_and_values(game, each) for each in (play, *map(play.of, groups))), strict=True)
    patience = 1 - game.discounts[play.types[0]]
    cost = float(-np.mean(patience * values[0]))
    weights = game.discounts[play.types] ** np.arange(len(play.karma))[:, None] * patience
    distribution = np.zeros((game.num_types, game.num_urgencies, play.karma.max() + 1))
    np.add.at(distribution, (play.types, play.urgency, play.karma), weights / weights.sum())
    return PopulationFigures(
        _exploitability([float(each.mean()) for each in gains], [float(each.mean()) for each in values], True, True),
        cost,
        efficiency_in(game, cost, game.auction.participation * distribution.sum(axis=2)),
        total_variation(distribution.sum(axis=(0, 1)), nash.karma_distribution),
    )
