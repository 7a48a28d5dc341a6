"""The exact figures of a bidder without memory, in the infinite game whose agents see the rival's balance."""

from dataclasses import replace

import numpy as np

from karma_agents.bidders.doubts import unless
from karma_agents.bidders.reader import Reader
from karma_agents.scoring.estimates.trajectories import recorded
from karma_agents.scoring.measurement import (
    FAIRNESS_AGENTS,
    FAIRNESS_EPOCHS,
    NOT_SETTLED,
    Gain,
    Measurement,
    PopulationFigures,
    Wanted,
    exact_figures,
    regret_of,
)
from karma_agents.scoring.setting import Setting
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.economy.play import Chances, PlayLoop, playing
from karma_gym.nash.informed.rival_equilibrium import RivalEquilibrium
from karma_gym.nash.rival.evaluate import rival_from_endowment, rival_regret, rival_self_play
from karma_gym.nash.rival.scoring import RivalState


def _regret(chances: Chances, nash: RivalEquilibrium, setting: Setting) -> Gain:
    if setting.start == "endowment":
        path = rival_from_endowment(nash.game, chances, nash.probabilities)
        return regret_of(path.regret, path.mean_value, doubts=unless(path.settled, NOT_SETTLED))
    alone = rival_regret(chances, nash)
    return regret_of(alone.regret, alone.value, doubts=unless(alone.settled, NOT_SETTLED))


def _population_figures(
    chances: Chances, nash: RivalEquilibrium, setting: Setting, wanted: Wanted
) -> PopulationFigures:
    state = rival_self_play(nash.game, chances, setting.start)
    figures = exact_figures(state, nash)
    if Wanted.SPREAD not in wanted:
        return figures
    rng = np.random.default_rng(0)
    first_state = state if isinstance(state, RivalState) else state.first_epoch
    loop = PlayLoop(IndependentEconomies(nash.game, FAIRNESS_AGENTS, 1, rng, start=first_state), rng)
    loop.seat(np.arange(FAIRNESS_AGENTS), playing(nash.game, chances).begin(FAIRNESS_AGENTS, 1))
    _, fairness = recorded(loop, FAIRNESS_EPOCHS)
    return replace(figures, **fairness)


def of_chances(reader: Reader, nash: RivalEquilibrium, setting: Setting, wanted: Wanted) -> Measurement:
    """It raises `NotATableError` for a bidder with memory."""
    chances = reader.chances(among=nash)
    regret = _regret(chances, nash, setting) if Wanted.REGRET in wanted else Gain()
    population = PopulationFigures()
    if Wanted.POPULATION in wanted:
        population = _population_figures(chances, nash, setting, wanted)
    return Measurement(regret, population, reader.given)
