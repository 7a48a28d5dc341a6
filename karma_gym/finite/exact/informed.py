"""Agents who see every balance, on the joint chain: what they see in each state, and what they do there."""

from collections.abc import Callable

import numpy as np

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.play import Chances, asked_chances
from karma_gym.game.game import Game
from karma_gym.game.observations import ObservationLayout, Observations, others_balances
from karma_gym.game.policy import Policy
from karma_gym.nash.informed.markov_equilibrium import as_played

MarkovPolicy = Callable[[Integers, int], Floats]
"""From `karma[state, agent]` and one agent's number, to its `[state, urgency, action]`. All actions are affordable."""

Behaviour = Policy | MarkovPolicy
"""How an agent plays on the chain."""


def views_of(karma: Integers, agent: int) -> Integers:
    """`[state, n]`: the agent's own balance, and then the others', highest first."""
    own = karma[:, [agent]]
    return np.hstack([own, others_balances(karma, own)[:, 0]])


def observations_of(game: Game, views: Integers, kind: int) -> Observations:
    """`[view × urgency, column]`, for an agent of the type `kind`. A lone rival is the one that it is about to meet."""
    layout = ObservationLayout(game, views.shape[1])
    observations = layout.assemble(
        urgency=np.arange(game.num_urgencies),
        karma=views[:, :1],
        types=kind,
        rival_balance=views[:, 1:2],
        balances=views[:, None, 1:],
    )
    return observations.reshape(-1, layout.width)


def depends_on_matching(game: Game, num_agents: int) -> bool:
    """Whether agents see something of the next matching, which no state of the chain holds."""
    always_meet = num_agents == 2 and game.auction.participation == 1
    return game.sees("rival_balance") and not always_meet


class AskedPolicy:
    """The `MarkovPolicy` of a bidder among agents of these `types`. It is asked once about each view."""

    def __init__(self, game: Game, chances: Chances, types: Integers) -> None:
        self._game = game
        self._chances = chances
        self._types = types
        self._answers: list[dict[tuple[int, ...], Floats]] = [{} for _ in range(game.num_types)]

    def __call__(self, karma: Integers, agent: int) -> Floats:
        kind = int(self._types[agent])
        answers = self._answers[kind]
        views = [tuple(view) for view in views_of(karma, agent).tolist()]
        if new := [view for view in dict.fromkeys(views) if view not in answers]:
            answers.update(zip(new, self._ask(np.array(new), kind), strict=True))
        return np.array([answers[view] for view in views])

    def _ask(self, views: Integers, kind: int) -> Floats:
        game = self._game
        rows = asked_chances(game, self._chances, observations_of(game, views, kind))
        chances = rows.reshape(len(views), game.num_urgencies, game.num_actions)
        return as_played(game, chances / chances.sum(axis=-1, keepdims=True), views[:, :1])
