"""Checking the table or the chances that were read from an agent against the agent's own play."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_agents.bidders.actors.actor import Actor
from karma_agents.bidders.actors.predictor import Predictor
from karma_agents.bidders.environments.arenas import Moves
from karma_agents.bidders.environments.probe import Probe, mapped
from karma_agents.bidders.environments.views import View
from karma_agents.bidders.goodness_of_fit import fits
from karma_agents.bidders.rollouts import rollout
from karma_agents.side_effects import generators_kept
from karma_gym import Game
from karma_gym.arrays import Mask
from karma_gym.economy.play import Chances
from karma_gym.envs.observations import Masker
from karma_gym.game.actions import played
from karma_gym.game.observations import Observations, own_state
from karma_gym.game.policy import Policy

DECISIONS = 4096
"""About how many the check looks at."""
_ARENA_STEPS = 2048
"""Single environments are stepped one by one, which is slow, so they make fewer."""
_FEWEST_STEPS = 16
_MOST_STEPS = 256
_DRAWS_IN_ALL_STATES = 1024


class Verdict(NamedTuple):
    fits: bool
    clipped: float
    """The share of the actions that could not be afforded, and so were replaced."""


class _Coupled:
    """Plays as an actor does, and compares each action with the one that its policy draws from the same random numbers.

    A table that is read from a model's distribution holds only if `predict` draws from that very distribution. With
    common random numbers one differing action shows that it does not, where a statistical test would need thousands.
    """

    def __init__(self, actor: Actor) -> None:
        self._actor = actor
        self.takes_masks = actor.takes_masks
        self.deterministic = actor.deterministic
        self.agreed = True

    def answers(self, observations: Any, masks: Mask | None) -> NDArray[Any]:
        return self._actor.answers(observations, masks)

    def act(
        self, observations: Any, masks: Mask | None, state: Any, first: bool, rng: np.random.Generator
    ) -> tuple[NDArray[Any], Any]:
        actor = self._actor
        if not (isinstance(actor, Predictor) and actor.is_read_from_distribution):
            return actor.act(observations, masks, state, first, rng)
        with generators_kept():
            expected = actor.drawn_by_policy(observations, masks)
        actions, state = actor.act(observations, masks, state, first, rng)
        self.agreed &= np.array_equal(actions, expected)
        return actions, state


def _fits(game: Game, reading: Policy | Chances, moves: Moves) -> bool:
    """Whether `moves[step, learner]` could have come from the table or the chances."""
    urgency, karma, types = own_state(moves.observations)
    actions = moves.actions
    previous = np.concatenate([np.zeros_like(actions[:1]), actions[:-1]])
    if isinstance(reading, np.ndarray):
        read = karma < reading.shape[2]
        states = np.ravel_multi_index((types[read], urgency[read], karma[read]), reading.shape[:3])
        rows = reading.reshape(-1, reading.shape[3])
    else:
        read = np.ones(karma.shape, dtype=bool)
        # Observations that have the same chances pool their evidence.
        rows, states = np.unique(reading(moves.observations[read]), axis=0, return_inverse=True)
    return fits(rows, states.ravel(), played(game, actions, karma)[read], played(game, previous, karma)[read])


def check_in_play(game: Game, reading: Policy | Chances, actor: Actor, probe: Probe) -> Verdict:
    """Play the agent in copies of its environment, and test what reaches the economy against the reading."""
    horizon = math.ceil(1 / (1 - game.discounts.max()))
    usual = min(DECISIONS // probe.width, _ARENA_STEPS // len(probe.arenas))
    steps = min(max(usual, horizon, _FEWEST_STEPS), _MOST_STEPS)
    coupled = _Coupled(actor)
    moves = rollout(coupled, probe, steps, 0, np.random.default_rng(0))
    clipped = float(np.mean(played(game, moves.actions, moves.karma) != moves.actions))
    return Verdict(coupled.agreed and _fits(game, reading, moves), clipped)


def fits_in_every_state(game: Game, reading: Policy | Chances, actor: Actor, states: Observations, view: View) -> bool:
    """Draw actions in all the `states` that were asked about too, since play seldom comes to some of them."""
    rows = np.tile(np.arange(len(states)), math.ceil(_DRAWS_IN_ALL_STATES / len(states)))
    observations = mapped(lambda each: each[rows], view.observations)
    masks = None if view.masks is None else view.masks[rows]
    coupled = _Coupled(actor)
    actions, _ = coupled.act(observations, masks, None, True, np.random.default_rng(1))
    actions = Masker(game, 1).clipped("the agent's bids", np.asarray(actions, dtype=np.int64))
    return coupled.agreed and _fits(game, reading, Moves(states[None, rows], actions[None]))
