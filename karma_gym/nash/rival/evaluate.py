"""The regret and the exploitability of a bidder who sees the rival's balance. Results have `doubts`, and none warns."""

from typing import Literal, overload

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.economy.endowment import Start
from karma_gym.economy.play import Chances
from karma_gym.game.game import Game
from karma_gym.meanfield import initial_distribution
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.budget import Budget
from karma_gym.nash.parameters import SteadyState
from karma_gym.nash.rival.from_endowment import scored_path
from karma_gym.nash.rival.model import RivalPopulation, require_rival_model
from karma_gym.nash.rival.scoring import RivalState, scored_state, settled_pair_values
from karma_gym.nash.rival.steady_state import blind_long_run, long_run_distribution
from karma_gym.nash.scoring.evaluate import Evaluation
from karma_gym.nash.scoring.from_endowment import EndowmentEvaluation
from karma_gym.nash.solver import require_bounded, starting_state


def _first_distribution(game: Game) -> Floats:
    start = starting_state(game)
    return initial_distribution(game) if start is None else start.distribution


def rival_regret(chances: Chances, nash: RivalPopulation) -> Evaluation:
    """How one agent fares with `chances`, while everyone else stays in the state `nash`."""
    game, shares = nash.game, nash.distribution
    require_rival_model(game)
    with single_threaded():
        values = settled_pair_values(game, nash.probabilities, shares, Budget(), chances)
    doubts = []
    if not values.settled:
        doubts.append(f"The score is approximate: it had not settled on {values.market.grid.balances:,} balances.")
    if not nash.stationary:
        doubts.append("The score is approximate: the population that it is measured in is not stationary.")
    value = float(np.vdot(shares, values.own))
    regret = float(np.vdot(shares, values.regret))
    return Evaluation(value, value + regret, regret, values.own, not doubts, doubts=tuple(doubts))


def rival_from_endowment(game: Game, chances: Chances, population: Chances | None = None) -> EndowmentEvaluation:
    """Score `chances` while everyone else plays `population` from the endowment, or by default `chances` too."""
    require_rival_model(game)
    with single_threaded():
        return scored_path(game, chances, population or chances, _first_distribution(game))


@overload
def rival_self_play(game: Game, chances: Chances, start: Literal["steady_state"] = ...) -> RivalState: ...
@overload
def rival_self_play(game: Game, chances: Chances, start: Start) -> RivalState | EndowmentEvaluation: ...
def rival_self_play(game: Game, chances: Chances, start: Start = "steady_state") -> RivalState | EndowmentEvaluation:
    """How a population fares if all play `chances`: where it rests, or on its way from the endowment."""
    if start == "endowment":
        return rival_from_endowment(game, chances)
    if start != "steady_state":
        raise ValueError(f'start = {start!r}: must be "steady_state" or "endowment"')
    require_rival_model(game)
    require_bounded(game)
    budget = Budget(SteadyState.MAX_ITERATIONS, SteadyState.TIME_LIMIT)
    first = _first_distribution(game)
    with single_threaded():
        found = blind_long_run(game, chances, first, budget)
        distribution, obstacle = found or long_run_distribution(game, chances, first, budget)
        return scored_state(game, chances, distribution, obstacle, Budget())
