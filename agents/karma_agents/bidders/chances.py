"""Asking an actor about any batch of observations, through its wrappers, for the chances of its actions."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_agents.bidders.actors.actor import Actor
from karma_agents.bidders.environments.arenas import Script
from karma_agents.bidders.environments.further_columns import HISTORY
from karma_agents.bidders.environments.probe import Probe
from karma_agents.bidders.environments.stack import Stack
from karma_agents.bidders.environments.views import View, glance, view
from karma_agents.bidders.tables import NotATableError, all_states
from karma_agents.bidders.tabulation import steady_answers
from karma_gym import Game
from karma_gym.arrays import Floats
from karma_gym.economy.checks import require_options, whole_numbers
from karma_gym.game.actions import played, within_action_space
from karma_gym.game.observations import ObservationLayout, Observations, own_state
from karma_gym.meanfield.linear import by_state, dense

_TOLERANCE = 1e-5
"""A network's rounding may depend on the place of a row in its batch."""
_BATCH = 16_384
_SEATS = 1024
_MOST_KEPT = 5_000_000
"""Wrappers are slow, so up to this many chances are kept, for observations that come again."""


def played_chances(game: Game, answers: NDArray[Any], observations: Observations) -> Floats:
    """`[row, action]`, from bids or their probabilities. Each action's chance goes to the one that it is played as."""
    if answers.ndim == 1:
        actions = whole_numbers("the agent's bids", answers, None)[:, None]
        require_options(game, "the agent's answer", actions)
        answers = np.ones(actions.shape)
    else:
        actions = np.arange(answers.shape[1])
    actions = played(game, within_action_space(game, actions), own_state(observations).karma[:, None])
    chances = dense(by_state(answers.astype(float), actions, game.num_actions))
    return chances / chances.sum(axis=1, keepdims=True)


class ActorChances:
    """The `Chances` of an actor. It is shown the `HISTORY` of epoch 0, which `require_ignoring` shows to be enough."""

    def __init__(self, game: Game, actor: Actor, stack: Stack) -> None:
        self._game = game
        self._actor = actor
        self._stack = stack
        self._places = ObservationLayout(game, stack.num_agents).places
        self._usual = all_states(game, 1, stack.num_agents)[0]
        self._kept: dict[bytes, Floats] = {}

    def _without(self, entries: Collection[str], observations: Observations) -> Observations:
        """A copy in which the columns of these entries say nothing."""
        observations = np.array(observations, dtype=np.float32)
        for entry, place in self._places.items():
            if entry in entries:
                observations[:, place] = self._usual[place]
        return observations

    def __call__(self, observations: Observations) -> Floats:
        observations = self._without(HISTORY, observations)
        if self._stack.is_raw:
            return self._asked(observations)
        if len(self._kept) * self._game.num_actions > _MOST_KEPT:
            self._kept.clear()
        keys = [row.tobytes() for row in observations]
        new = {key: row for row, key in enumerate(keys) if key not in self._kept}
        if new:
            self._kept.update(zip(new, self._asked(observations[list(new.values())]), strict=True))
        return np.array([self._kept[key] for key in keys])

    @cached_property
    def _probe(self) -> Probe:
        is_wide = self._stack.inner is None and not self._stack.functions
        return Probe(self._game, self._stack, _SEATS if is_wide else 1, Script)

    def _asked(self, observations: Observations) -> Floats:
        chances = np.empty((len(observations), self._game.num_actions))
        for first in range(0, len(observations), _BATCH):
            batch = observations[first : first + _BATCH]
            if self._stack.is_raw:
                shown = view(self._game, self._stack, batch.copy(), self._actor.takes_masks)
            else:
                shown = glance(self._probe, batch, self._actor.takes_masks)
            chances[first : first + _BATCH] = self._chances_of(np.asarray(self._actor.answers(*shown)), batch)
        return chances

    def _chances_of(self, answers: NDArray[Any], observations: Observations) -> Floats:
        if self._actor.deterministic and answers.ndim == 2:
            answers = answers.argmax(axis=1)
        return played_chances(self._game, answers, observations)

    def require_ignoring(self, observations: Observations, *, others_too: bool) -> View:
        """Raise `NotATableError` unless the answers to these are steady, and follow from all but their `HISTORY`.

        Args:
            others_too: Whether they must follow from the agent's own state alone.

        Returns:
            What the actor was shown.
        """
        shown = view(self._game, self._stack, observations, self._actor.takes_masks)
        found = self._chances_of(steady_answers(self._actor, shown), observations)
        ignored = [entry for entry in self._places if others_too or entry in HISTORY]
        if not np.allclose(found, self(self._without(ignored, observations)), rtol=0, atol=_TOLERANCE):
            cause = " or ".join(map(repr, ignored)) or "the batch that it is asked about"
            raise NotATableError(f"its bids depend on {cause}")
        return shown
