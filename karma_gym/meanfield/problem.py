"""The decision problem: one type's Markov decision process, given a field."""

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats, Mask
from karma_gym.game.limits import MAX_TABLE_ENTRIES, whole_number
from karma_gym.game.policy import checked_policy, fitted
from karma_gym.meanfield.dynamics import Dynamics
from karma_gym.meanfield.field import Field, numbers
from karma_gym.meanfield.linear import dense


class DecisionProblem:
    """The problem of the type numbered `kind`, while the field stays as it is:

        Q(u, k, a) = R(u, k, a) + discount × Σ P(u', k' | u, k, a) V(u', k')

    `rewards()` and `transitions()` give R and P as plain arrays, as QuantEcon's `DiscreteDP` takes them.
    States are `[urgency, karma]`, and policies `[urgency, karma, action]`. The grid is finite, and an agent
    who would pass its last balance stays there. `karma_gym.best_response` and `karma_gym.certify` grow the
    grid until that stops mattering.

    Args:
        balances: By default, those of the field's distribution.
        actions: By default, those of the field's policy, or more if a best response may need more.
    """

    def __init__(self, field: Field, kind: int = 0, *, balances: int | None = None, actions: int | None = None) -> None:
        game, population = field.game, field._population
        options, most = game.num_options, game.currency.cap and game.currency.cap + 1
        self.balances = population.balances if balances is None else whole_number("balances", balances, 1, most)
        if actions is None:
            actions = max(population.enough_actions(self.balances), field._policy.shape[3])
        self.actions = whole_number("actions", actions, len(population.action_distribution))
        if self.actions % options:
            raise ValueError(f"actions = {actions}: must be a multiple of the {options} options")
        market = population.market(self.balances, self.actions)
        self._game, self._kind = game, market.grid.kinds[whole_number("kind", kind, 0, game.num_types - 1)]
        self._dynamics = Dynamics(market, self._kind)
        self.discount = self._kind.discount
        self.scale = self._kind.scale
        """The size of the cost differences that matter to the type, as a unit for step sizes and temperatures."""

    @property
    def affordable(self) -> Mask:
        """`[urgency, karma, action]`: which actions can be taken."""
        return np.repeat(self._dynamics.grid.legal[None, :, 0, 0], self._game.num_urgencies, axis=0)

    def rewards(self) -> Floats:
        """R, as `[urgency, karma, action]`. It is -inf where the action cannot be afforded."""
        return self.action_values(np.zeros((self._game.num_urgencies, self.balances)))

    def transitions(self) -> Floats:
        """P, as `[urgency, karma, action, next urgency, next karma]`. Every row sums to 1, affordable or not."""
        levels, grid = self._game.num_urgencies, self._dynamics.grid
        if (entries := (levels * self.balances) ** 2 * self.actions) > MAX_TABLE_ENTRIES:
            raise ValueError(f"a transition array of {entries:,} entries passes the limit of {MAX_TABLE_ENTRIES:,}")
        closed = dense(self._dynamics.closing)[grid.after_paying()]
        by_outcome = self._dynamics.market.table * (grid.events.outcomes == np.arange(3)[:, None, None])
        moves = self._game.urgency_transitions[self._kind.index]
        return np.einsum("ouv,okaj->ukavj", moves, by_outcome[:, None] @ closed)

    def values(self, policy: ArrayLike) -> Floats:
        """V of `policy`: the solution of V = R_π + discount × P_π V."""
        played = self._inward(policy)
        action_values = self._dynamics.action_values(self._dynamics.values(played))
        return self._outward((played * action_values).sum(axis=-1))

    def action_values(self, values: ArrayLike) -> Floats:
        """Q: the value of each action when `values[urgency, karma]` follow. It is -inf where unaffordable."""
        kind, dynamics = self._kind, self._dynamics
        later = kind.inward(self._on_grid("values", values) - kind.fixed_values[:, None]) @ kind.fresh
        offered = kind.outward(np.where(dynamics.grid.legal, dynamics.action_values(later), -np.inf))
        return offered + kind.fixed_values[:, None, None]

    def best_values(self) -> Floats:
        """V of a best response: the fixed point of V = max Q."""
        return self._outward(self._best().max(axis=-1))

    def best_response(self) -> Floats:
        """A policy that attains `best_values`, with one action in each state."""
        return np.eye(self.actions)[self._kind.outward(self._best()).argmax(axis=-1)]

    def push(self, policy: ArrayLike, distribution: ArrayLike) -> Floats:
        """d P_π: where agents with the weights `distribution[urgency, karma]` are one epoch later."""
        mass = self._kind.inward(self._on_grid("distribution", distribution))[..., None] * self._inward(policy)
        return self._kind.outward(self._dynamics.next_distribution(mass))

    def _best(self) -> Floats:
        return self._dynamics.best_action_values(
            self._dynamics.action_values(np.zeros((self.balances, self._kind.remembered)))
        )

    def _on_grid(self, name: str, array: ArrayLike) -> Floats:
        values = numbers(name, array, "[urgency, karma]", (self._game.num_urgencies,))
        if values.shape[1] != self.balances:
            raise ValueError(f"{name} has shape {values.shape}; this problem has {self.balances} balances")
        return values

    def _inward(self, policy: ArrayLike) -> Floats:
        game = self._game
        if np.ndim(policy) != 3 or len(np.asarray(policy)) != game.num_urgencies:
            raise ValueError(
                f"policy has shape {np.shape(policy)}; one type's needs [urgency, karma, action] = "
                f"({game.num_urgencies}, any, any)"
            )
        table = checked_policy(game.model_copy(update={"types": game.types[:1]}), np.asarray(policy)[None])
        if table[..., self.actions :].any():
            raise ValueError(f"policy takes actions past this problem's {self.actions}; pass actions={table.shape[3]}")
        return self._kind.inward(fitted(game, table, self.balances, self.actions)[0])

    def _outward(self, values: Floats) -> Floats:
        return self._kind.outward(values) + self._kind.fixed_values[:, None]
