"""Measuring in the infinite game: exactly for tables, at rest or from the endowment, and otherwise by playing."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from karma_agents.bidders.doubts import Doubt, unless
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import CannotShareError, NotATableError
from karma_agents.scoring import rival
from karma_agents.scoring.adaptive_table import AdaptiveTable, SelfPlay
from karma_agents.scoring.estimates import self_play
from karma_agents.scoring.estimates.monte_carlo import estimate_regret
from karma_agents.scoring.measurement import (
    FAIRNESS_AGENTS,
    FAIRNESS_EPOCHS,
    NOT_SETTLED,
    Measurement,
    PopulationFigures,
    Wanted,
    doubts_of_no_table,
    exact_figures,
    regret_of,
)
from karma_agents.scoring.setting import Setting
from karma_agents.scoring.strategies import Members
from karma_gym import Equilibrium, Game, simulate
from karma_gym.economy.endowment import Start
from karma_gym.game.policy import Policy
from karma_gym.nash.scoring.evaluate import steady_state_quietly
from karma_gym.nash.scoring.from_endowment import evaluate_from_endowment
from karma_gym.nash.several_states import other_steady_state


def _self_play(game: Game, policy: Policy, start: Start) -> SelfPlay:
    return steady_state_quietly(game, policy) if start == "steady_state" else evaluate_from_endowment(game, policy)


def _population_figures(
    state: SelfPlay, policy: Policy, nash: Equilibrium, asked_enough: bool, agents: int = FAIRNESS_AGENTS
) -> PopulationFigures:
    """The figures of a population in `state`. Its fairness is that of `agents` who play `policy`."""
    first_state = state if isinstance(state, Equilibrium) else state.first_epoch
    metrics = simulate(state.game, policy, agents, FAIRNESS_EPOCHS, seed=0, start=first_state).metrics
    figures = exact_figures(state, nash, asked_enough)
    exploitability = figures.exploitability
    # Agents with tables of their own are scored in a game that has a type for each group.
    if isinstance(state, Equilibrium) and state.game == nash.game and (message := other_steady_state(state, nash)):
        exploitability = replace(exploitability, doubts=(*exploitability.doubts, Doubt(None, message)))
    return replace(
        figures,
        exploitability=exploitability,
        access_fairness=metrics.access_fairness,
        cost_fairness=metrics.cost_fairness,
    )


def _of_table(reader: Reader, nash: Equilibrium, setting: Setting, wanted: Wanted) -> Measurement:
    adaptive = AdaptiveTable.of(reader, nash)
    alone = adaptive.alone(nash)  # From either start, this asks about the balances that it reaches by itself.
    first_table = adaptive.table
    population = PopulationFigures()
    if Wanted.POPULATION in wanted:
        state = adaptive.together(partial(_self_play, nash.game, start=setting.start))
        population = _population_figures(state, adaptive.table, nash, adaptive.settled)
    if setting.start == "endowment":
        path = evaluate_from_endowment(nash.game, adaptive.table, nash.policy)
        settled = adaptive.settled and alone.settled and path.settled
        regret = regret_of(path.regret, path.mean_value, doubts=unless(settled, NOT_SETTLED))
    else:
        if not np.array_equal(first_table, adaptive.table):
            alone = adaptive.alone(nash)
        regret = regret_of(alone.regret, alone.value, doubts=unless(adaptive.settled and alone.settled, NOT_SETTLED))
    return Measurement(regret, population, adaptive.table)


def of_one(reader: Reader, setting: Setting, wanted: Wanted) -> Measurement:
    nash = setting.infinite_nash
    try:
        if isinstance(nash, Equilibrium):
            return _of_table(reader, nash, setting, wanted)
        return rival.of_chances(reader, nash, setting, wanted)
    except NotATableError as error:
        doubts = doubts_of_no_table(error)
    regret = estimate_regret(reader, setting)
    population = PopulationFigures()
    if Wanted.POPULATION in wanted:
        with suppress(CannotShareError):  # Such an agent has a regret, and no population.
            population = self_play.of_player(reader, setting)
    return Measurement(regret, population, estimated=True, common_doubts=doubts)


def of_members(members: Members, setting: Setting, wanted: Wanted) -> Measurement:
    """Each agent stands for an equal, infinite group that plays its table."""
    if setting.game.is_informed:
        raise ValueError(
            'with observes = "rival_balance", agents who play differently cannot be scored in the infinite game. '
            f"Pass finite=True to score_population, or num_agents={members.population_size} to score"
        )
    nash = setting.infinite_nash
    assert isinstance(nash, Equilibrium)
    all_given = all(reader.given is not None for _, reader in members.readers.values())
    adaptive = AdaptiveTable(nash.game, members.tables, all_given)
    state = adaptive.together(lambda tables: _self_play(*members.grouped(tables), setting.start))
    if isinstance(state, Equilibrium):
        values = (state.distribution * state.value).sum(axis=(1, 2)) / state.distribution.sum(axis=(1, 2))
        regrets = np.array(state.certificate.by_type)
    else:
        values = state.values
        regrets = state.regrets
    groups, _ = members.groups(adaptive.table)
    _, policy = members.grouped(adaptive.table)
    agents = len(groups) * math.ceil(FAIRNESS_AGENTS / len(groups))
    population = _population_figures(state, policy, nash, adaptive.settled, agents)
    by_agent = tuple(map(regret_of, regrets[groups].tolist(), values[groups].tolist()))
    return Measurement(population=replace(population, regrets=by_agent))
