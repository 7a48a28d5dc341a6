"""The joint Markov chain of a small economy, as one agent sees it.

A state holds each agent's balance and urgency prior. Rivals of one role are interchangeable, so they are kept in
order of size (symmetry reduction): `paper` has 575 states with four agents, and not 2,925. Only states that can be
reached from the endowment are listed, when the focal agent may take any action.

An agent's *move* is the class of its urgency together with its action, which is all that the next state depends on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats, Integers, padded
from karma_gym.economy.endowment import endowed_karma
from karma_gym.finite.exact.decision_problem import JointProblem, States
from karma_gym.finite.exact.enumeration import MAX_BRANCHES, IntractableError, distinct_rows, expand
from karma_gym.finite.exact.epoch import EpochModel, Outcomes
from karma_gym.finite.exact.fast_informed_bound import SeenTransitions
from karma_gym.finite.exact.informed import Behaviour, views_of
from karma_gym.finite.profile import Profile
from karma_gym.finite.urgency import UrgencyProcess
from karma_gym.game.actions import affordable
from karma_gym.game.agent_type import IDLE, LOST, WON
from karma_gym.game.policy import fitted
from karma_gym.meanfield.linear import Matrix, summed

MAX_STATES = 4000
MAX_BALANCE = 500
MAX_CHOICES = 4_000_000
"""The most entries in an array of `[state, urgency, action]`."""


class _Layer(NamedTuple):
    """The transitions from some states. A *case* is a state together with a move by every agent."""

    states: Integers
    """`[case]`"""
    moves: Integers
    """`[case, agent]`, as `class × actions + action`."""
    exposure: Floats
    """`[case, outcome]`: for the focal agent, the chance of each outcome times its delay."""
    playing: Floats
    """`[case]`: the chance that it takes part."""
    cases: Integers
    """`[branch]`"""
    targets: Integers
    """`[branch]`: the next state."""
    chances: Floats
    """`[branch]`"""
    signals: Integers
    """`[branch]`: within the layer, a number for what the focal agent's reward and transfer can tell it."""


class JointChain:
    """Lists the states and transitions once. `problem` then weighs them by any play within the same support.

    Args:
        supports: For each agent, a behaviour that takes every action that it may take; or None for all actions.
        actions: How many actions there are.
    """

    def __init__(
        self, profile: Profile, focal: int, supports: Sequence[Behaviour | None], actions: int, epoch: EpochModel
    ) -> None:
        self._game = game = profile.game
        self._types = types = profile.types
        roles = profile.roles
        self._focal = focal
        self._actions = actions
        self._epoch = epoch
        self._supports = [None if agent == focal else table for agent, table in enumerate(supports)]
        self._urgencies = [UrgencyProcess(game, kind) for kind in types]
        self._most_priors = max(len(each.priors) for each in self._urgencies)
        self._rivals = np.delete(np.arange(len(types)), focal)
        self._blocks = [self._rivals[roles[self._rivals] == role] for role in np.unique(roles[self._rivals])]
        self._numbers: dict[bytes, int] = {}
        self._codes: list[Integers] = []

        karma, chances = epoch.enumerator.distribution(lambda rng: endowed_karma(game, types, rng))
        first_priors = np.array([each.first_prior for each in self._urgencies])
        first_states = self._numbered(karma.astype(np.int64), first_priors)
        layers = self._explore()
        self.karma, self._priors = np.divmod(np.array(self._codes), self._most_priors)
        """`[state, agent]`"""
        self._views = distinct_rows(views_of(self.karma, focal))[1] if game.is_informed else None
        self._endowment = summed(chances, first_states, len(self._codes))
        self._assemble(layers)

    @property
    def balances(self) -> int:
        return int(self.karma.max()) + 1

    @property
    def cases(self) -> int:
        return len(self._effects)

    def _numbered(self, karma: Integers, priors: Integers) -> Integers:
        """The number of each of these states. New ones are added to the list."""
        codes = karma * self._most_priors + priors
        for block in self._blocks:
            codes[:, block] = np.sort(codes[:, block], axis=1)
        firsts, places = distinct_rows(codes)
        if karma.max() > MAX_BALANCE or len(firsts) > MAX_STATES:
            raise IntractableError("the joint chain has too many states")
        numbers = []
        for code in codes[firsts]:
            number = self._numbers.setdefault(code.tobytes(), len(self._codes))
            if number == len(self._codes):
                self._codes.append(code)
            numbers.append(number)
        count = len(self._codes)
        if count > MAX_STATES or count * self._game.num_urgencies * self._actions > MAX_CHOICES:
            raise IntractableError("the joint chain has too many states")
        return np.take(numbers, places)

    def _explore(self) -> list[_Layer]:
        """Breadth-first search from the endowment."""
        layers = []
        explored = branches = 0
        while explored < len(self._codes):
            states = np.arange(explored, min(len(self._codes), explored + 100))
            layers.append(self._layer(states))
            explored += len(states)
            branches += len(layers[-1].cases)
            # The states that are known but not yet explored will have about as many branches each.
            if branches * len(self._codes) / explored > 2 * MAX_BRANCHES or branches > MAX_BRANCHES:
                raise IntractableError("the joint chain has too many transitions")
        return layers

    def _layer(self, states: Integers) -> _Layer:
        karma, priors = np.divmod(np.array(self._codes[states[0] : states[-1] + 1]), self._most_priors)
        rows, moves = self._joint_moves(karma, priors)
        classes, actions = np.divmod(moves, self._actions)
        found = self._epoch(karma[rows], actions)
        next_priors = np.column_stack(
            [
                urgency.next_prior[classes[found.sources, agent], found.outcomes[:, agent]]
                for agent, urgency in enumerate(self._urgencies)
            ]
        )
        targets = self._numbered(karma[rows[found.sources]] + found.change, next_priors)
        exposure, playing = self._focal_outcomes(found, len(rows))
        return _Layer(
            states[rows], moves, exposure, playing, found.sources, targets, found.chances, self._signals(found)
        )

    def _joint_moves(self, karma: Integers, priors: Integers) -> tuple[Integers, Integers]:
        """Every combination of possible moves, and the row of `karma` that it belongs to."""
        rows = np.arange(len(karma))
        moves = np.zeros((len(karma), 0), dtype=np.int64)
        for agent, support in enumerate(self._supports):
            possible = self._move_chances(agent, support, karma, priors) > 0
            parents, picks = expand(possible.sum(axis=1), rows)
            rows = rows[parents]
            moves = np.column_stack([moves[parents], possible.nonzero()[1][picks]])
        return rows, moves

    def _move_chances(self, agent: int, behaviour: Behaviour | None, karma: Integers, priors: Integers) -> Floats:
        """`[state, move]`. Without a behaviour, every affordable move has a weight above 0."""
        game = self._game
        class_chances = self._urgencies[agent].class_chances
        if callable(behaviour):
            policy = padded(behaviour(karma, agent), self._actions)
            return (class_chances[priors[:, agent]] @ policy).reshape(len(karma), -1)
        balances = int(karma.max()) + 1
        if behaviour is None:
            allowed = affordable(game, np.arange(balances), self._actions)
            own = np.broadcast_to(allowed, (game.num_urgencies, *allowed.shape))
        else:
            own = fitted(game, behaviour[[self._types[agent]]], balances, self._actions)[0]
        chances = np.einsum("pcu,uka->pkca", class_chances, own)
        return chances[priors[:, agent], karma[:, agent]].reshape(len(karma), -1)

    def _signals(self, found: Outcomes) -> Integers:
        # Outcomes that cost the same at every urgency look the same, as winning and sitting out often do.
        looks = np.unique(self._game.costs[self._types[self._focal]], axis=0, return_inverse=True)[1]
        signals = len(looks) * found.transfers[:, self._focal] + looks[found.outcomes[:, self._focal]]
        if self._game.options is not None:
            delays = np.unique(found.delays[:, self._focal], return_inverse=True)[1]
            signals = distinct_rows(np.column_stack([signals, delays]))[1]
        return (signals - signals.min()).astype(np.int32)

    def _focal_outcomes(self, found: Outcomes, cases: int) -> tuple[Floats, Floats]:
        outcome = found.outcomes[:, self._focal]
        borne = found.chances * found.delays[:, self._focal]
        exposure = np.column_stack([summed(borne * (outcome == o), found.sources, cases) for o in (LOST, WON)])
        return exposure, summed(found.chances * (outcome != IDLE), found.sources, cases)

    def _assemble(self, layers: list[_Layer]) -> None:
        """Lay the transitions out so that weighing them by the rivals' tables is one sparse product."""
        first_cases = np.cumsum([0] + [len(layer.states) for layer in layers[:-1]])
        layers = [layer._replace(cases=layer.cases + first) for layer, first in zip(layers, first_cases, strict=True)]
        every = _Layer(*map(np.concatenate, zip(*layers, strict=True)))
        count = len(self._codes)
        moves = [urgency.num_classes * self._actions for urgency in self._urgencies]
        self._cells = {agent: every.states * moves[agent] + every.moves[:, agent] for agent in self._rivals.tolist()}

        choices = every.states * moves[self._focal] + every.moves[:, self._focal]
        self._shape = (count * moves[self._focal], count)
        cases = np.arange(len(choices))
        self._by_choice: Matrix = sparse.csr_array(
            (np.ones(len(cases)), (choices, cases)), (self._shape[0], len(cases))
        )
        self._effects = np.column_stack([every.exposure, every.playing])
        entries, places = np.unique(choices[every.cases] * count + every.targets, return_inverse=True)
        self._by_entry: Matrix = sparse.csr_array((every.chances, (places, every.cases)), (len(entries), len(cases)))
        entry_choices, self._entry_targets = np.divmod(entries, count)
        self._entry_bounds = entry_choices.searchsorted(np.arange(self._shape[0] + 1))
        self._choices = choices
        self._branches = (every.cases.astype(np.int32), every.signals, every.targets.astype(np.int32), every.chances)

    def _weights(self, behaviours: Sequence[Behaviour]) -> Floats:
        """`[case]`: the chance of the rivals' moves."""
        weights = np.ones(len(self._effects))
        for agent, cells in self._cells.items():
            weights *= self._move_chances(agent, behaviours[agent], self.karma, self._priors).take(cells)
        return weights

    def seen_transitions(self, behaviours: Sequence[Behaviour]) -> SeenTransitions:
        """The transitions of `problem`, kept apart where the focal agent can tell them apart."""
        cases, signals, targets, chances = self._branches
        shape = (self._shape[0], int(signals.max()) + 1, len(self._codes))
        cells = np.ravel_multi_index((self._choices[cases], signals, targets), shape)
        entries, places = np.unique(cells, return_inverse=True)
        totals = summed(chances * self._weights(behaviours)[cases], places, len(entries))
        choices, entry_signals, entry_targets = np.unravel_index(entries, shape)
        return SeenTransitions(choices, entry_signals, entry_targets, totals)

    def problem(self, behaviours: Sequence[Behaviour]) -> JointProblem:
        """The focal agent's problem, when each other agent plays its entry of `behaviours`."""
        weights = self._weights(behaviours)
        entries = (self._by_entry @ weights, self._entry_targets, self._entry_bounds)
        effects = self._by_choice @ (weights[:, None] * self._effects)
        urgency = self._urgencies[self._focal]
        effects = effects.reshape(len(self._codes), urgency.num_classes, self._actions, -1)
        priors = urgency.priors[self._priors[:, self._focal]]
        states = States(self.karma[:, self._focal], priors, self._endowment, self._views)
        return JointProblem(
            self._game,
            int(self._types[self._focal]),
            states,
            sparse.csr_array(entries, self._shape),
            exposure=effects[..., :IDLE],
            playing=effects[..., IDLE],
        )
