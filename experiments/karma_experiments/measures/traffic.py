"""The flows and delays of a game with options, beside its two yardsticks."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_gym import Assignment, Equilibrium, Game, Simulation, yardsticks
from karma_gym.meanfield.kinds import stakes

LABELS = {"karma": "Karma", "no_pricing": "no pricing", "optimum": "optimum"}


class TrafficFigures(NamedTuple):
    flows: NDArray[np.float64]
    delays: NDArray[np.float64]
    """The mean delay on each option, the users of its bypass included."""
    social_cost: float
    mean_cost: float
    exact: bool


def _with_karma(result: Equilibrium | Simulation) -> TrafficFigures:
    assert result.delays is not None
    if isinstance(result, Simulation):
        return TrafficFigures(result.flows, result.delays, result.social_cost, result.mean_cost, True)
    congested, bypass = result.delays.T
    bypass_share = np.minimum(result.game.capacities / np.maximum(result.flows, 1e-300), 1)
    delays = congested + bypass_share * (bypass - congested)
    return TrafficFigures(result.flows, delays, result.social_cost, result.mean_cost, result.converged)


def beside_yardsticks(result: Equilibrium | Simulation) -> dict[str, TrafficFigures]:
    """By the keys of `LABELS`. A yardstick's `mean_cost` is for the urgencies of `result`, with places given by lot."""
    references = yardsticks(result.game)
    mean_stake = np.vdot(result.distribution.sum(axis=2), stakes(result.game))

    def by_lot(assignment: Assignment) -> TrafficFigures:
        mean_cost = float(mean_stake * assignment.flows @ assignment.delays)
        return TrafficFigures(assignment.flows, assignment.delays, assignment.cost, mean_cost, assignment.exact)

    return {
        "karma": _with_karma(result),
        "no_pricing": by_lot(references.no_pricing),
        "optimum": by_lot(references.optimum),
    }


def _chance_is_optimal(game: Game) -> bool:
    """Whether random actions spread agents evenly over a queue's slots, and society's optimum does too."""
    if game.queue is None or np.ptp(game.prices) or len(set(game.auctioned)) > 1:
        return False
    flows = yardsticks(game).optimum.flows
    return bool(np.allclose(flows, flows.mean(), rtol=0.01))


def efficiency_notes(games: Iterable[Game]) -> list[str]:
    """A sentence for each of the games, such as `bottleneck`, in which random play can look better than Nash."""
    return [
        f"On {game.name or 'this game'}, random play can be more efficient than Nash: it spreads commuters evenly "
        "over the departure times, which is society's optimum, whereas commuters who choose for themselves crowd "
        "together and queue, since Karma prices only the fast lane."
        for game in games
        if _chance_is_optimal(game)
    ]


def traffic_record(result: Equilibrium | Simulation) -> dict[str, Any]:
    """What a run's JSON document gains; nothing for a game without options."""
    if result.game.options is None:
        return {}
    return {"traffic": {key: each._asdict() for key, each in beside_yardsticks(result).items()}}
