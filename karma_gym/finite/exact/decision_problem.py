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
from karma_gym.meanfield.linear import Matrix, applied, summed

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
    views: Integers | None = None
    """If the agent sees more than its own balance, a number for what it sees."""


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
    """Here a *table* is `[urgency, view, action]`, and a *policy* `[state, urgency, action]` sees the whole state.

    A *view* is what the agent sees of a state. That is its own balance, unless `states` lists other views.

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
        self.views = states.karma if states.views is None else states.views
        """`[state]`"""
        self._own_balances = np.arange(self.views.max() + 1)
        self._own_balances[self.views] = states.karma
        self.allowed = affordable(game, self._own_balances, self.actions)
        """`[view, action]`"""
        self._rewards = -np.einsum("suao,ou->sua", exposure[:, self._urgency.classes], game.costs[kind, :IDLE])
        count = len(states.karma)
        self._by_view: Matrix = sparse.csr_array((np.ones(count), (self.views, np.arange(count))))

    def own_table(self, policy: Policy) -> Policy:
        """The agent's part of `policy[type, urgency, karma, action]`, on this problem's views and actions."""
        return fitted(self._game, policy[[self._kind]], self.balances, self.actions)[0].take(self._own_balances, axis=1)

    def as_table(self, policy: Floats) -> Policy:
        """The table of a policy that acts alike in states which look alike. Under other views it takes any action."""
        table = np.tile(self.allowed / self.allowed.sum(axis=1, keepdims=True), (policy.shape[1], 1, 1))
        table[:, self.views] = policy.swapaxes(0, 1)
        return table

    def by_state(self, table: Policy) -> Floats:
        return table[:, self.views].swapaxes(0, 1)

    def by_observation(self, array: Floats) -> Floats:
        """Sum `[state, urgency, ...]` over the states that look alike, which gives `[urgency, view, ...]`."""
        return applied(self._by_view, array).swapaxes(0, 1)

    def by_balance(self, array: Floats) -> Floats:
        """Sum `[state, urgency]` to `[urgency, karma]`."""
        return np.array([summed(column, self.states.karma, self.balances) for column in array.T])

    def move_chances(self, policy: Floats) -> Floats:
        """`[state, move]`, where a move is the flattened `[class of urgency, action]`."""
        in_class = self._urgency.classes == np.arange(self._urgency.num_classes)[:, None]
        return (in_class @ (self.states.urgency[..., None] * policy)).reshape(len(policy), -1)

    def _chain(self, policy: Floats) -> Matrix:
        """The transitions between states under `policy`."""
        moves = self.move_chances(policy).ravel()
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
        return self.action_values_from(self.expected_next(values))

    def expected_next(self, values: Floats) -> Floats:
        """The mean of the next state's `values`, after each flattened `[state, move]`."""
        return self._transitions @ values

    def action_values_from(self, later: Floats) -> Floats:
        """Q, if `later` is the value from the next epoch on after each flattened `[state, move]`."""
        return self._rewards + self.discount * later.reshape(self._playing.shape)[:, self._urgency.classes]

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
