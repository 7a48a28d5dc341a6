"""A model counted on the joint state of all agents, for economies so small that its states keep recurring.

That state is Markov, so this model is free of the bias that `hidden_state` can only reduce. The exact method's search
for the best table then runs on it as it is.
"""

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats, Integers
from karma_gym.finite.exact.best_response import best_table
from karma_gym.finite.exact.decision_problem import JointProblem, States
from karma_gym.finite.profile import Profile
from karma_gym.finite.sampled.episodes import Step
from karma_gym.finite.urgency import UrgencyProcess
from karma_gym.game.agent_type import IDLE
from karma_gym.game.policy import Policy, fitted
from karma_gym.meanfield.linear import Matrix, summed

_MOST_AGENTS = 4
_MOST_STATES = 6000
_MOST_CHOICES = 2_000_000
_HIGHEST_DISCOUNT = 0.996
"""Longer episodes would not fit in memory."""
_CODES = 4096
"""An agent's balance, urgency and role are packed into a number below this."""
_UNTRIED_PENALTY = 0.01
"""An action that was never tried in a state counts as the usual one there, less this share of a mean epoch's cost."""


class JointExperience:
    """The transitions of the agents of one team. It stops counting once it is no longer `usable`."""

    def __init__(self, profile: Profile, team: Integers, actions: int) -> None:
        self._game = game = profile.game
        self._kind = int(profile.types[team[0]])
        self._actions = actions
        self._roles = profile.roles
        alike = len(set(profile.roles[team])) == 1
        self.usable = profile.num_agents <= _MOST_AGENTS and alike and not profile.has_memory
        self.usable &= bool(game.discounts[self._kind] <= _HIGHEST_DISCOUNT)
        self._urgency = UrgencyProcess(game, self._kind)
        persists = np.array([len(UrgencyProcess(game, kind).priors) > 1 for kind in range(game.num_types)])
        self._persists = persists[profile.types]
        """`[agent]`: whether its urgency is part of the state. One that is drawn afresh need not be."""
        self._own_urgency_persists = persists[self._kind]
        self._keys = np.zeros(0, dtype=np.int64)
        """Of the states, in the order of their numbers."""
        self._first_states = np.zeros(_MOST_STATES)
        self._choices = self._urgency.num_classes * actions
        self._transitions: Matrix = 0
        self._exposure: Floats | float = 0.0

    def _keys_of(self, urgency: Integers, karma: Integers, focal: Integers) -> Integers:
        """The deviator's code comes first, and then those of its rivals in order of size."""
        codes = (karma * self._game.num_urgencies + urgency * self._persists) * _MOST_AGENTS + self._roles
        self.usable &= bool(codes.max() < _CODES)
        codes.put(focal, codes.take(focal) + _CODES)
        return np.sort(codes, axis=1) % _CODES @ _CODES ** np.arange(codes.shape[1])

    def _numbers(self, keys: Integers) -> Integers:
        self._keys = np.concatenate([self._keys, np.setdiff1d(keys, self._keys)])
        order = self._keys.argsort()
        return order.take(self._keys.take(order).searchsorted(keys))

    def add(self, steps: list[Step]) -> None:
        """Take in whole episodes."""
        keys = [self._keys_of(step.everyone.urgency, step.everyone.karma, step.focal) for step in steps]
        keys += [self._keys_of(step.everyone.next_urgency, step.everyone.next_karma, step.focal) for step in steps]
        states, next_states = np.split(self._numbers(np.concatenate(keys)), 2)
        self.usable &= len(self._keys) <= min(_MOST_STATES, _MOST_CHOICES // self._choices)
        if not self.usable:
            return
        urgency, actions, outcomes, delays = (
            np.concatenate([getattr(step.everyone, name).take(step.focal) for step in steps])
            for name in ("urgency", "actions", "outcomes", "delays")
        )
        choices = states * self._choices + self._urgency.classes.take(urgency) * self._actions + actions
        rows = min(_MOST_STATES * self._choices, _MOST_CHOICES)
        entries, counts = np.unique(choices * _MOST_STATES + next_states, return_counts=True)
        self._transitions += sparse.csr_array((counts, np.divmod(entries, _MOST_STATES)), (rows, _MOST_STATES))
        self._exposure += summed(delays.astype(float), choices * 3 + outcomes, rows * 3)
        self._first_states += np.bincount(states[: len(steps[0].focal)], minlength=_MOST_STATES)

    def _states(self) -> States:
        own_codes = self._keys // _CODES ** (len(self._roles) - 1)
        karma, urgency = np.divmod(own_codes // _MOST_AGENTS, self._game.num_urgencies)
        chances = np.eye(self._game.num_urgencies) if self._own_urgency_persists else self._urgency.priors
        return States(karma, chances[urgency], self._first_states[: len(karma)] / self._first_states.sum())

    def _problem(self) -> JointProblem:
        count = len(self._keys)
        rows = np.arange(count * self._choices)
        transitions = self._transitions[: len(rows), :count]
        samples = transitions.sum(axis=1)
        # The usual choice of the state stands in for an untried one, and the most usual of all for a state never left.
        usual = samples.reshape(count, -1).argmax(axis=1) + self._choices * np.arange(count)
        usual = np.where(samples[usual] > 0, usual, samples.argmax())
        source = np.where(samples > 0, rows, usual.repeat(self._choices))
        shape = (count, self._urgency.num_classes, self._actions)
        exposure = np.reshape(self._exposure, (-1, 3))[source, :IDLE] / samples[source, None]
        exposure *= 1 + _UNTRIED_PENALTY * (samples == 0)[:, None]
        return JointProblem(
            self._game,
            self._kind,
            self._states(),
            sparse.diags_array(1 / samples[source]) @ transitions[source],
            exposure=exposure.reshape(*shape, IDLE),
            playing=np.ones(shape),
        )

    def improved(self, table: Policy) -> Policy:
        """The best table in the counted model that a search from `table[urgency, karma, action]` finds."""
        problem = self._problem()
        own = fitted(self._game, table[None], problem.balances, self._actions)[0]
        _, found, _ = best_table(problem, own, problem.states.endowment)
        visits = problem.by_observation(problem.states.urgency)
        improved = fitted(self._game, table[None], max(problem.balances, table.shape[1]), self._actions)[0]
        improved[:, : problem.balances] = np.where(visits[..., None] > 0, found, own)
        return improved
