"""Measuring among n agents: exactly where the joint chain is small, and by sampling elsewhere."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from karma_agents.bidders.doubts import unless
from karma_agents.bidders.players import Players
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import NotATableError, table_rows
from karma_agents.scoring.adaptive_table import AdaptiveTable, most_rows
from karma_agents.scoring.measurement import (
    FAIRNESS_AGENTS,
    FAIRNESS_EPOCHS,
    NOT_SETTLED,
    STILL_DRIFTING,
    Gain,
    Measurement,
    PopulationFigures,
    Wanted,
    doubts_of_no_table,
    regret_of,
    total_variation,
)
from karma_agents.scoring.setting import Setting
from karma_agents.scoring.strategies import Members, blaming
from karma_gym.arrays import Floats
from karma_gym.economy.play import WithMemory
from karma_gym.finite.evaluation import evaluate_profile, regret
from karma_gym.finite.profile import Informed, Profile
from karma_gym.finite.sampled.measuring import fairness
from karma_gym.game.policy import Policy

_HEADROOM = 16
"""A bidder is asked about every balance that it can hold, or else about this many times the usual rows."""
_SLOW = 8
"""A bidder of greater `slowness` gets smaller samples."""


class Seated:
    """A bidder as a strategy among n agents: its table, or else its own play, for as long as `players` is open."""

    def __init__(self, reader: Reader, num_agents: int, players: Players, named: bool = False) -> None:
        self._reader = reader
        self._adaptive: AdaptiveTable | None = None
        self.why_no_table: NotATableError | None = None
        self.strategy: Policy | Informed | WithMemory
        try:
            self.strategy = Informed(reader.chances()) if reader.sees_others else self._table(num_agents)
        except NotATableError as error:
            self._adaptive = None
            self.why_no_table = error
            reader.check_seats(num_agents, named)
            self.strategy = WithMemory(partial(players.begin, reader), slow=reader.slowness > _SLOW)

    def _table(self, num_agents: int) -> Policy:
        self._adaptive = AdaptiveTable.of(self._reader)
        self._adaptive.cover(self._rows(num_agents))
        return self._adaptive.table

    def _rows(self, num_agents: int) -> int:
        game = self._reader.game
        rows = min(_HEADROOM * table_rows(game), most_rows(game, game.num_types))
        return rows if game.is_open else min(rows, round(game.mean_karma * num_agents) + 1)

    def covers(self, karma_distribution: Floats) -> bool:
        """Whether the bidder was asked about all the balances of a population."""
        return self._adaptive is None or self._adaptive.covers(karma_distribution)


def _regret(seated: Seated, size: int, setting: Setting) -> Gain:
    """Of one agent among n - 1 who play the equilibrium."""
    nash = setting.nash
    rivals = Profile(setting.game, [Informed(nash.probabilities) if nash.game.is_informed else nash.policy] * size)
    found = regret(rivals, seated.strategy, setting.start, setting.seed, setting.effort)
    gain = regret_of(found.regret, found.value, found.margin, unless(found.stationary, STILL_DRIFTING))
    # An informed game of n agents has an equilibrium of its own only if nothing else is hidden.
    return replace(gain, covers_memory=found.exact and setting.game.is_informed and setting.has_own_nash)


def _population_figures(agents: Sequence[Seated], setting: Setting, wanted: Wanted) -> PopulationFigures:
    profile = Profile(setting.game, [each.strategy for each in agents])
    found = evaluate_profile(profile, setting.start, setting.seed, effort=setting.effort)
    asked_enough = all(each.covers(found.karma_distribution) for each in dict.fromkeys(agents))
    exploitability = Gain(
        amount=found.exploitability,
        value=found.mean_value,
        scale=found.mean_value,
        margin=found.exploitability_margin,
        upper_bound=found.exploitability_upper_bound,
        covers_memory=setting.game.is_informed and np.array_equal(found.gains, found.upper_bounds),
        doubts=unless(asked_enough, NOT_SETTLED) + unless(found.stationary, STILL_DRIFTING),
    )
    by_agent = tuple(map(regret_of, found.gains.tolist(), found.values.tolist(), found.gain_margins.tolist()))
    figures = PopulationFigures(exploitability, found.mean_cost, found.efficiency, regrets=by_agent)
    if Wanted.SPREAD not in wanted:
        return figures
    economies = math.ceil(FAIRNESS_AGENTS / len(agents))
    access_fairness, cost_fairness = fairness(profile, setting.start, economies, FAIRNESS_EPOCHS)
    distance = total_variation(found.karma_distribution, setting.nash.karma_distribution)
    return replace(figures, karma_distance=distance, access_fairness=access_fairness, cost_fairness=cost_fairness)


def of_one(reader: Reader, setting: Setting, wanted: Wanted) -> Measurement:
    size = setting.num_agents
    assert size is not None
    alone = Gain()
    population = PopulationFigures()
    with Players() as players:
        seated = Seated(reader, size, players)
        if Wanted.REGRET in wanted:
            alone = _regret(seated, size, setting)
        if Wanted.POPULATION in wanted:
            population = _population_figures([seated] * size, setting, wanted)
    table = seated.strategy if isinstance(seated.strategy, np.ndarray) else None
    estimated = seated.why_no_table is not None
    return Measurement(alone, population, table, estimated, common_doubts=doubts_of_no_table(seated.why_no_table))


def of_members(members: Members, setting: Setting, wanted: Wanted) -> Measurement:
    with Players() as players:
        seated = {}
        for bidder, (name, reader) in members.readers.items():
            with blaming(name):
                seated[bidder] = Seated(reader, members.population_size, players, named=True)
        population = _population_figures([seated[bidder] for bidder in members.bidders], setting, wanted)
    return Measurement(population=population)
