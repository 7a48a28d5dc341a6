"""One agent's Markov decision process on the joint chain, while its rivals keep their tables."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import gmres

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.endowment import Start
from karma_gym.finite.urgency import UrgencyProcess
from karma_gym.game.actions import affordable
from karma_gym.game.agent_type import IDLE
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, fitted
from karma_gym.meanfield.linear import Matrix

_LONG_RUN = 1e-9
"""The long run is the Abel limit: the visits of an economy that restarts at this rate. So cycles need no care."""
_MOST_DENSE_STATES = 700
"""With more states, GMRES is quicker than a dense factorisation."""


class States(NamedTuple):
    """What each state of the joint chain means for the agent."""

    karma: Integers
    urgency: Floats
    """`[state, urgency]`: the chances of its urgency, which is drawn next."""
    endowment: Floats
    """The chance that the economy starts there."""


class SparseResolvent:
    """Solves (I - discount × P) x = b, and its transpose."""

    def __init__(self, transitions: Matrix, discount: float, *, direct: bool = False) -> None:
        self._matrix: Matrix = sparse.eye_array(transitions.shape[0], format="csr") - discount * transitions
        self._factors: Any = None
        if direct or transitions.shape[0] <= _MOST_DENSE_STATES:
            self._factorise()

    def _factorise(self) -> None:
        self._factors = lu_factor(self._matrix.toarray(), overwrite_a=True, check_finite=False)

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        if self._factors is not None:
            return lu_solve(self._factors, right, trans=1 if transposed else 0, check_finite=False)
        solution, failed = gmres(
            self._matrix.T if transposed else self._matrix, right, rtol=1e-12, restart=60, maxiter=9
        )
        if not failed:
            return solution
        self._factorise()
        return self.solve(right, transposed=transposed)


class Evaluated(NamedTuple):
    """What a policy comes to in each state."""

    values: Floats
    resolvent: SparseResolvent


class JointProblem:
    """Here a *table* is `[urgency, karma, action]`, and a *policy* `[state, urgency, action]` sees the whole state.

    Args:
        transitions: From the flattened `[state, class of urgency, action]` to the next state.
        exposure: `[state, class, action, outcome]`: the chance of losing and of winning, each times its delay.
        playing: `[state, class, action]`: the chance of taking part.
    """

    def __init__(
        self, game: Game, kind: int, states: States, transitions: Matrix, *, exposure: Floats, playing: Floats
    ) -> None:
        self._game = game
        self._kind = kind
        self._transitions = transitions
        self._playing = playing
        self._urgency = UrgencyProcess(game, kind)
        self.states = states
        self.discount = float(game.discounts[kind])
        self.balances = int(states.karma.max()) + 1
        self.actions = playing.shape[2]
        self.allowed = affordable(game, np.arange(self.balances), self.actions)
        """`[karma, action]`"""
        self._rewards = -np.einsum("suao,ou->sua", exposure[:, self._urgency.classes], game.costs[kind, :IDLE])
        count = len(states.karma)
        self._by_balance: Matrix = sparse.csr_array((np.ones(count), (states.karma, np.arange(count))))

    def own_table(self, policy: Policy) -> Policy:
        """The agent's part of `policy[type, urgency, karma, action]`, on this problem's balances and actions."""
        return fitted(self._game, policy[[self._kind]], self.balances, self.actions)[0]

    def by_state(self, table: Policy) -> Floats:
        return table[:, self.states.karma].swapaxes(0, 1)

    def by_observation(self, array: Floats) -> Floats:
        """Sum `[state, urgency, ...]` over the states that look alike, which gives `[urgency, karma, ...]`."""
        summed = self._by_balance @ array.reshape(len(array), -1)
        return summed.reshape(self.balances, *array.shape[1:]).swapaxes(0, 1)

    def _chain(self, policy: Floats) -> Matrix:
        """The transitions between states under `policy`."""
        in_class = self._urgency.classes == np.arange(self._urgency.num_classes)[:, None]
        moves = (in_class @ (self.states.urgency[..., None] * policy)).ravel()
        taken = np.flatnonzero(moves)
        count = len(policy)
        choosing = sparse.csr_array((moves[taken], (taken // (len(moves) // count), taken)), (count, len(moves)))
        return choosing @ self._transitions

    def evaluate(self, policy: Floats) -> Evaluated:
        resolvent = SparseResolvent(self._chain(policy), self.discount)
        rewards = np.einsum("su,sua,sua->s", self.states.urgency, policy, self._rewards)
        return Evaluated(resolvent.solve(rewards), resolvent)

    def action_values(self, values: Floats) -> Floats:
        """Q, as `[state, urgency, action]`. It is 0 for an action that cannot be taken."""
        later = (self._transitions @ values).reshape(self._playing.shape)
        return self._rewards + self.discount * later[:, self._urgency.classes]

    def start(self, table: Policy, start: Start) -> Floats:
        """The distribution of the first state, when the agent has so far played `table`."""
        if start == "endowment":
            return self.states.endowment
        resolvent = SparseResolvent(self._chain(self.by_state(table)), 1 - _LONG_RUN, direct=True)
        visits = np.maximum(resolvent.solve(self.states.endowment, transposed=True), 0)
        return visits / visits.sum()

    def chance_of_playing(self) -> Floats:
        """`[state]`. It depends on neither the urgency nor the action."""
        return self._playing.max(axis=(1, 2))
