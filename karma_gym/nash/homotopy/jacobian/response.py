"""How one type's policy and stationary distribution respond along each direction of a step.

Both follow by implicit differentiation: of the Bellman equation for the values, and of d = dP for the distribution.
Each takes one banded factorisation. A *landing* is where an agent stands after the auction and before the epoch
closes, and its *worth* is the discounted value of standing there. An *event* is one result of an auction.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from karma_gym.arrays import Floats, Integers
from karma_gym.meanfield.dynamics import Dynamics
from karma_gym.meanfield.linear import Banded, Resolvent, applied, by_state, compressed, dense, scattered, where_true
from karma_gym.nash.homotopy.jacobian.market_derivatives import MarketDerivatives
from karma_gym.nash.homotopy.jacobian.support import Support
from karma_gym.nash.homotopy.point import DIVIDEND, IMPOSSIBLE, LOG_TEMPERATURE, POLICY_RESIDUAL, Point, normalised
from karma_gym.nash.parameters import Derivatives


class _TermsInUse(NamedTuple):
    """A sparse list of the terms of the odds that each state's actions use."""

    state: Integers
    term: Integers
    probability: Floats
    landing: Integers


class Response:
    """One type at a point. Each derivative has a last axis with a column for each entry of a step."""

    def __init__(self, derivatives: MarketDerivatives, dynamics: Dynamics, point: Point) -> None:
        self._derivatives = derivatives
        self._dynamics = dynamics
        self._point = point
        self.kind = dynamics.kind
        self.logits, self.policy = normalised(point.logits[self.kind.index])
        self._events = dynamics.events(self.policy)
        transition = dynamics.transition(self._events)

        restart = point.system.restart_distribution[self.kind.index]
        self._survival = 1 - point.restart_rate
        self._lifetime = Resolvent(transition, self._survival)
        visits = np.maximum(self._lifetime.spread(restart), 0)
        self.states: Floats = visits / visits.sum()
        """The stationary distribution, as `[karma, remembered]`."""
        self.mass: Floats = (self.states[..., None] * self.kind.fresh)[..., None] * self.policy
        """That of states and actions, as `[karma, remembered, fresh urgency, action]`."""

        self._actions = (self.kind.fresh @ self.policy).reshape(-1, dynamics.grid.actions)
        self._landing = dynamics.landing.reshape(self.states.size, -1)
        self._karma = dynamics.grid.karma.repeat(self.kind.remembered)
        self._taken = dynamics.grid.headroom.by_entry(self._karma, self._actions)
        """`[state, action]`, with the actions split by headroom as in the field."""

        self.regret = 0.0
        if point.system.prior is not None:
            self._evaluate_policy(transition, point.system.prior, point.temperature)

    def differentiate(self) -> Floats:
        """`[equation, column]`: the derivatives of the field that this type implies, and last of its mean balance."""
        landed = self._landed_by_odds()
        taken = np.zeros((self._taken.shape[1], landed.shape[1]))
        if self._point.system.prior is not None:
            self._add_policy_response(landed, taken)
        change = self._lifetime.spread(self._inflow(landed))
        # The system is nearly singular along the distribution itself, where the true change is 0.
        change -= self.states[..., None] * change.sum(axis=(0, 1))
        change = change.reshape(self.states.size, -1)
        taken += self._taken.T @ change
        return np.vstack([self._derivatives.by_actions @ taken, self._karma @ change])

    @property
    def mean_stake(self) -> float:
        return float(self.states.sum(axis=0) @ abs(self.kind.stake) @ self.kind.fresh) * self.kind.delay_gap

    def logit_change(self, step: Floats) -> Floats:
        """The change in the logit of every state and action along `step`, up to a constant in each state."""
        dynamics = self._dynamics
        chances_change = (self._derivatives.chances @ step).take(dynamics.grid.events.terms)

        # The change in Q with the worth of each landing fixed.
        change = step[LOG_TEMPERATURE] * self._bonus + step[POLICY_RESIDUAL] * self._policy_residual
        change += dynamics.expected(self._worth, chances_change)
        change -= self.kind.stake[..., None] * (self._derivatives.exposure @ step)

        # The worth changes too, through the close of the epoch and through the values.
        by_closing = self._worth_by_closing @ step
        source = np.vecdot(self.policy, change) @ self.kind.fresh
        source += np.vecdot(self._events, by_closing.take(dynamics.landing))
        worth_change = by_closing + dynamics.worth(self._discounted.solve(source))
        change += dynamics.expected(worth_change)
        change /= self._entropy_weight
        return change

    @cached_property
    def _terms(self) -> _TermsInUse:
        events = self._dynamics.grid.events
        probabilities = dense(compressed(self._actions) @ events.members)
        in_use = probabilities > Derivatives.NEGLIGIBLE_PROBABILITY
        state, term = where_true(in_use)
        landing = self._landing.take(state * self._landing.shape[1] + events.term_events[term])
        return _TermsInUse(state, term, probabilities[in_use], landing)

    def _by_chances(self, weights: Floats, rows: Integers, num_rows: int) -> Floats:
        """`[row, column]`: the derivatives of the chances of the terms in use, times their weights, summed by row."""
        chances = self._derivatives.chances
        return scattered(weights, rows, self._terms.term, (num_rows, len(chances))) @ chances

    # The values

    def _evaluate_policy(self, transition: Banded, prior: Floats, temperature: float) -> None:
        """The policy's values with the entropy bonus, its regret without, and the residual of T log π = Q - V."""
        dynamics = self._dynamics
        kind = self.kind
        self._entropy_weight = temperature * kind.scale
        self._allowed = self.logits > IMPOSSIBLE / 2
        self._bonus = self._entropy_weight * (prior - self.logits) * self._allowed
        self._mean_bonus = np.vecdot(self.policy, self._bonus) @ kind.fresh

        self._discounted = Resolvent(transition, kind.discount)
        self._values = self._discounted.solve(dynamics.earned(self.policy) + self._mean_bonus)
        self._worth = dynamics.worth(self._values)
        action_values = dynamics.rewards + dynamics.expected(self._worth)

        best = action_values.max(axis=-1, where=self._allowed, initial=-np.inf)
        losses = best - np.vecdot(self.policy, action_values)
        self.regret = float(np.vdot(self.states, losses @ kind.fresh)) / (1 - kind.discount)

        action_values += self._bonus
        action_values -= np.vecdot(self.policy, action_values)[..., None]
        self._policy_residual = action_values * self._allowed

    @cached_property
    def _worth_by_closing(self) -> Floats:
        """`[landing, column]`: how each landing's worth changes with the close of the epoch, with the values fixed."""
        market = self._dynamics.market
        windfalls = self._derivatives.windfalls[self.kind.index]
        windows = sliding_window_view(market.redistribution @ self._values, len(windfalls), axis=0)
        change = np.tensordot(windows, windfalls, 1)
        change[..., DIVIDEND] = market.after_windfall(self.kind.index, self._derivatives.redistribution @ self._values)
        return self._dynamics.moved(self.kind.discount * change)

    def _worth_derivatives(self) -> Floats:
        """`[landing, column]`: how each landing's worth changes, with the close of the epoch and with the values."""
        dynamics = self._dynamics
        derivatives = self._derivatives
        terms = self._terms

        # The source is the change in the right side of the Bellman equation, with the values fixed.
        source = self._by_chances(terms.probability * self._worth.take(terms.landing), terms.state, self.states.size)
        stakes = (self.kind.stake * self.kind.fresh)[:, None] @ self.policy
        source -= compressed(stakes.reshape(self.states.size, -1)) @ derivatives.exposure
        source[:, LOG_TEMPERATURE] += self._mean_bonus.ravel()
        # With no windfall, only the dividend changes the close of the epoch.
        changing = slice(None) if derivatives.windfalls.shape[1] > 1 else DIVIDEND
        to_landing = by_state(self._events, dynamics.landing, dynamics.landings)
        source[:, changing] += to_landing @ self._worth_by_closing[:, changing]

        value_derivatives = self._discounted.solve(source.reshape(*self.states.shape, -1))
        return self._worth_by_closing + dynamics.worth(value_derivatives)

    # The distribution

    def _landed_by_odds(self) -> Floats:
        """`[landing, column]`: how the mass on each landing changes with the odds, with the policy fixed."""
        terms = self._terms
        mass = terms.probability * self.states.take(terms.state)
        return self._by_chances(mass, terms.landing, self._dynamics.landings)

    def _add_policy_response(self, landed: Floats, taken: Floats) -> None:
        """Add what the policy's response does to the mass on each landing, and to that on each action."""
        negligible = Derivatives.NEGLIGIBLE_MASS * min(self._point.temperature, 1)
        actions = self.policy.shape[-1]
        mixes = (self.mass * (1 - self.policy) > negligible).any(axis=2).reshape(-1, actions)
        if not mixes.any():
            return
        support = Support(self._derivatives, mixes, self._landing, self._dynamics.landings)
        moved = self._moved_mass(support, self._worth_derivatives())
        to_entry = by_state(
            np.ones((len(moved), 1)), self._entries(support.states, support.actions), self._taken.shape[1]
        )
        taken += to_entry.T @ moved
        landed += support.landed(moved)

    def _entries(self, states: Integers, actions: Integers) -> Integers:
        """The column in `_taken` of each state and action."""
        grid = self._dynamics.grid
        return grid.headroom.class_of(self._karma[states]) * grid.actions + actions

    def _moved_mass(self, support: Support, worth_derivatives: Floats) -> Floats:
        """`[pair, column]`: the change in the mass on each pair of the support.

        A softmax moves a pair's mass by that mass, times its change in Q less the mean change in its row, over the
        temperature. A *row* is a state of the support with a fresh urgency.
        """
        levels, actions = self.policy.shape[2:]
        exposure = self._derivatives.exposure

        def on_pairs(array: Floats) -> Floats:
            """`[pair, fresh urgency]`"""
            return array.reshape(-1, levels, actions)[support.states, :, support.actions]

        rows = support.places[:, None] * levels + np.arange(levels)
        num_rows = len(support.mixing) * levels

        def row_sums(array: Floats) -> Floats:
            return np.bincount(rows.ravel(), array.ravel(), num_rows).astype(float, copy=False)

        mass = on_pairs(self.mass) / self._entropy_weight
        policy = mass / np.maximum(row_sums(mass), 1e-300)[rows]
        stakes = self.kind.stake[support.states % self.kind.remembered]

        # Q changes through the worth of the landings, this epoch's cost, the entropy bonus and the policy's residual.
        moved = support.advantages(self._worth, worth_derivatives)
        row_means = by_state(policy, rows, num_rows).T @ moved
        pair_actions = np.repeat(support.actions, levels)
        row_means -= scattered((policy * stakes).ravel(), rows.ravel(), pair_actions, (num_rows, actions)) @ exposure
        moved *= mass.sum(axis=1, keepdims=True)
        for column, everywhere in ((LOG_TEMPERATURE, self._bonus), (POLICY_RESIDUAL, self._policy_residual)):
            change = on_pairs(everywhere)
            row_means[:, column] += row_sums(policy * change)
            moved[:, column] += np.vecdot(mass, change)

        # One sparse product takes off both the rows' means and each pair's own change in cost.
        weights = np.column_stack([mass, np.vecdot(mass, stakes)])
        sources = np.column_stack([rows, num_rows + support.actions])
        moved -= by_state(weights, sources, num_rows + actions) @ np.concatenate([row_means, exposure])
        return moved

    def _inflow(self, landed: Floats) -> Floats:
        """The change in the next epoch's distribution, with this epoch's fixed, from that in the mass `landed`."""
        dynamics = self._dynamics
        inflow = applied(dynamics.closing.T, dynamics.with_next_urgency(landed))
        paid = dynamics.paid(self.states[..., None] * self._events)
        windfalls = self._derivatives.windfalls[self.kind.index]
        amounts = len(windfalls)
        if amounts > 1:  # Convolve the balances with the windfall, and with its derivatives.
            padded = np.zeros((len(paid) + 2 * (amounts - 1), paid.shape[1]))
            padded[amounts - 1 : 1 - amounts] = paid
            windows = sliding_window_view(padded, amounts, axis=0)[..., ::-1]
            inflow += applied(dynamics.market.redistribution.T, np.tensordot(windows, windfalls, 1))
            paid = np.matmul(windows, dynamics.market.windfall(self.kind.index))
        inflow[..., DIVIDEND] += applied(self._derivatives.redistribution.T, paid)
        inflow *= self._survival
        restart = self._point.system.restart_distribution[self.kind.index]
        inflow[..., LOG_TEMPERATURE] += self._point.restart_rate_derivative / self._survival * (restart - self.states)
        return inflow
