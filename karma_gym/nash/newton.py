"""One Newton step towards a smoothed equilibrium.

At temperature T the unknowns are the policy's log-probabilities, the bid distribution ν and the dividend:

    T log π = Q - V     each type best-responds, with an entropy bonus of weight T
    ν = Σ d π           d is the stationary distribution of π in the market that ν sets
    Σ d k = mean Karma

The log-probabilities are eliminated type by type, which leaves a dense system with one row per bid.
They remain unknowns in their own right, as in a primal-dual method: recomputing them from ν instead
would shrink the region where Newton's method converges in proportion to T.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from karma_gym.arrays import Floats, Integers
from karma_gym.nash import closing
from karma_gym.nash.model import Dynamics, Factors, Market, Model
from karma_gym.nash.support import Support, TableRows

NUDGE = 1e-8
"""The step of the finite differences that the market's odds are differentiated by."""
LEAST_REBIRTH = 1e-7
NEGLIGIBLE = 1e-7
"""Derivatives leave out a state and bid whose mass is below this, times the temperature."""
IMPOSSIBLE = -1e30
"""The log-probability of a bid that is not allowed."""


@dataclass(frozen=True)
class Grid:
    """A model, with what else stays the same from step to step."""

    model: Model
    endowment: Floats
    prior: Floats | None
    """The log-weights of bids in the entropy bonus; None if the policy is given and only d is sought."""


@dataclass(frozen=True)
class Point:
    """A candidate solution. `temperature` is relative to the largest cost."""

    grid: Grid
    logits: list[Floats]
    bid_distribution: Floats
    dividend: float
    temperature: float

    @property
    def rebirth(self) -> float:
        """The share of agents sent back to their endowment each epoch.

        It makes the stationary distribution unique, and picks the right one where the rules leave several.
        """
        return min(max(self.temperature**1.5, LEAST_REBIRTH), 0.5)

    @property
    def blur(self) -> float:
        """The width, as a share of the population, over which a capacity auction's cut-off is softened."""
        return 3 * self.temperature / (1 + 10 * self.temperature)


def normalised(logits: Floats) -> tuple[Floats, Floats]:
    """Log-probabilities and probabilities. Those under e^-50 become zero."""
    logits = logits - logits.max(axis=-1, keepdims=True)
    weights = np.exp(np.maximum(logits, -50)) * (logits > -50)
    total = weights.sum(axis=-1, keepdims=True)
    return logits - np.log(total), weights / total


class _MarketSlopes:
    """A market, and its derivatives along each column.

    The columns are: each entry of ν, the dividend, the logarithm of T, and the policy's own residual.
    """

    def __init__(self, point: Point) -> None:
        model, bids = point.grid.model, point.bid_distribution
        nudged = bids[:, None] + NUDGE * np.eye(len(bids), len(bids) + 1, 1)
        self.market = market = Market(model, nudged, point.dividend, point.blur)
        self.rows = TableRows(market.tables, NUDGE)
        self.outcome_odds = self._slopes(market.outcome_mask @ market.tables)
        self.windfalls = self._slopes(market.windfalls)
        shifted = closing.redistribution(model.game, point.dividend + NUDGE, *market.redistribution.shape)
        self.redistribution = (shifted - market.redistribution) / NUDGE

    @staticmethod
    def _slopes(nudged: Floats) -> Floats:
        slopes = np.zeros((*nudged.shape[:-1], nudged.shape[-1] + 2))
        slopes[..., :-3] = (nudged[..., 1:] - nudged[..., :1]) / NUDGE
        return slopes

    def table(self, step: Floats) -> Floats:
        """The change in the auction table along `step`."""
        return (self.market.tables @ np.append(-step[:-3].sum(), step[:-3])) / NUDGE


class _TypeStep:
    """One type's distribution, and how it and the policy respond along each column."""

    def __init__(self, slopes: _MarketSlopes, dynamics: Dynamics, point: Point) -> None:
        self.slopes, self.dynamics, self.part = slopes, dynamics, dynamics.part
        part, bids = self.part, dynamics.model.bids
        self.logits, self.policy = normalised(point.logits[part.kind])
        self.events = dynamics.events(self.policy)
        transition = dynamics.transition(self.events)

        reborn, staying = np.outer(part.first_urgency, point.grid.endowment[part.kind]), 1 - point.rebirth
        # Adding the row of starting states to every row removes the near-zero eigenvalue.
        matrix = transition * -staying
        matrix += reborn.ravel()
        matrix.flat[:: len(matrix) + 1] += 1
        factors = Factors(matrix)
        self.states = np.maximum(factors.solve((2 - staying) * reborn, transposed=True), 0)
        self.mass = self.states[:, :, None, None] * part.fresh[:, None] * self.policy

        mass = self.mass.sum(axis=2).reshape(-1, bids)
        active = mass > NEGLIGIBLE * min(point.temperature, 1)
        self.support = support = Support(slopes.rows, active, part.landing.reshape(len(mass), -1), part.landings)
        self.regret, self.bid_slopes = 0.0, np.zeros((bids, bids + 3))
        landed = support.landed_slopes(mass[active])
        if point.grid.prior is not None:
            self._evaluate(transition, point.grid.prior, point.temperature)
            moved = self._response()
            landed += support.landed(moved)
            self.bid_slopes += _scattered(np.ones((len(moved), 1)), support.bids, bids) @ moved
        self.state_slopes = factors.solve(staying * self._inflow(landed), transposed=True)
        self.bid_slopes += (part.fresh @ self.policy).reshape(-1, bids).T @ self.state_slopes.reshape(len(mass), -1)

    def _evaluate(self, transition: Floats, prior: Floats, temperature: float) -> None:
        """The policy's values, and the changes in Q that need no new values: `direct` and `closed`."""
        dynamics, part, policy = self.dynamics, self.part, self.policy
        self.heat = heat = temperature * dynamics.model.cost_scale
        allowed = self.logits > IMPOSSIBLE / 2
        bonus = heat * (prior - self.logits) * allowed
        self.discounted = dynamics.discounted(transition)
        values = self.discounted.solve((policy * (dynamics.rewards + bonus)).sum(axis=-1) @ part.fresh)
        self.worth = dynamics.moved(part.discount * values @ dynamics.closing.T)
        action_values = dynamics.action_values(self.worth.take(part.landing))
        best = np.where(allowed, action_values, -np.inf).max(axis=-1, keepdims=True)
        self.regret = float(np.vdot(self.mass, best - action_values)) / (1 - part.discount)
        residual = action_values + bonus
        residual -= (policy * residual).sum(axis=-1, keepdims=True)
        self.direct = np.stack([bonus, residual * allowed], axis=-1)

        windows = sliding_window_view(values @ dynamics.market.redistribution.T, len(dynamics.windfall), axis=1)
        self.closed = windows @ self.slopes.windfalls[part.kind]
        self.closed[..., -3] = closing.after_windfall(dynamics.windfall, self.slopes.redistribution @ values.T).T

    def _response(self) -> Floats:
        """How the mass on each pair of the support moves as the policy responds, by column."""
        dynamics, part, support = self.dynamics, self.part, self.support
        remembered, balances, fresh, bids = self.policy.shape
        states = remembered * balances
        # Rows of `choices` are states with a fresh urgency, and hold the policy on the support alone.
        chances = self.policy.reshape(states, fresh, bids)[support.states, :, support.bids]
        choices = _scattered(chances, support.states, states)
        totals = np.maximum(choices @ np.ones(len(chances)), 1e-300).reshape(states, fresh)
        choices.data /= totals[support.states].ravel()
        weights = self.states.reshape(-1, 1) * part.fresh
        mass = choices.data.reshape(chances.shape) * weights[support.states]

        # Q changes at once, with the reward, and later, with the odds of each event and with what follows it.
        at_once = np.einsum("rfo,aoc->rafc", part.rewards, self.slopes.outcome_odds)
        mean = (self.policy.swapaxes(1, 2) @ at_once.swapaxes(1, 2)).swapaxes(1, 2)
        mean[..., -2:] = (self.policy[..., None, :] @ self.direct)[..., 0, :]
        later = support.expected_slopes(self.worth)
        source = part.fresh @ (mean + (choices @ later).reshape(mean.shape))
        source += (part.arrivals_by_state(self.events) @ dynamics.moved(part.discount * self.closed)).reshape(
            source.shape
        )
        later += support.expected(
            dynamics.moved(part.discount * (self.closed + dynamics.closing @ self.discounted.solve(source)))
        )

        rows = support.states // balances * bids + support.bids
        by_reward = _scattered(mass, rows, remembered * bids).T
        moved = mass.sum(axis=1, keepdims=True) * later + by_reward @ at_once.reshape(-1, bids + 3)
        direct = self.direct.reshape(states, fresh, bids, 2)[support.states, :, support.bids]
        moved[:, -2:] += (mass[:, None] @ direct)[:, 0]
        mean = mean.reshape(-1, bids + 3) + choices @ later
        moved -= choices.T @ (weights.reshape(-1, 1) * mean)
        return moved / self.heat

    def _inflow(self, landed: Floats) -> Floats:
        """The change in next epoch's distribution with this epoch's held still, by column."""
        dynamics, amounts = self.dynamics, len(self.dynamics.windfall)
        inflow = dynamics.closing.T @ dynamics.with_next_urgency(landed)
        paid = dynamics.paid(self.states[..., None] * self.events)
        if amounts > 1:
            padded = np.zeros((len(paid), paid.shape[1] + 2 * (amounts - 1)))
            padded[:, amounts - 1 : 1 - amounts] = paid
            windows = sliding_window_view(padded, amounts, axis=1)[..., ::-1]
            inflow += dynamics.market.redistribution.T @ (windows @ self.slopes.windfalls[self.part.kind])
            paid = windows @ dynamics.windfall
        inflow[..., -3] += paid @ self.slopes.redistribution
        return inflow

    def stepped_logits(self, step: Floats, table_change: Floats) -> Floats:
        """The logits after `step`, for every state and bid."""
        dynamics, part = self.dynamics, self.part
        later = self.worth.take(part.landing) @ table_change.T
        later += dynamics.moved(part.discount * self.closed @ step).take(part.landing) @ dynamics.market.table.T
        change = (
            later[:, :, None] + (part.rewards @ (self.slopes.outcome_odds @ step).T)[:, None] + self.direct @ step[-2:]
        )
        values = self.discounted.solve((self.policy * change).sum(axis=-1) @ part.fresh)
        change += (dynamics.outlook(values) @ dynamics.market.table.T)[:, :, None]
        return self.logits + change / self.heat


def _scattered(entries: Floats, blocks: Integers, count: int) -> sparse.csc_array:
    """A matrix whose column `i` holds `entries[i]` in block `blocks[i]` of `count` blocks of rows."""
    columns, height = entries.shape
    rows = (blocks[:, None] * height + np.arange(height)).ravel()
    return sparse.csc_array((entries.ravel(), rows, height * np.arange(columns + 1)), (count * height, columns))


class Linearisation:
    """The equations at a point, to first order."""

    def __init__(self, point: Point) -> None:
        self.point, self.model = point, point.grid.model
        model = self.model
        self._slopes = slopes = _MarketSlopes(point)
        self.types = [_TypeStep(slopes, dynamics, point) for dynamics in slopes.market.dynamics()]
        bids, scale = model.bids, 1 / model.game.mean_karma
        self.matrix = -np.eye(bids + 1, bids + 3)
        self.matrix[-1, bids] = 0
        self.karma_distribution, self.regret = np.zeros(model.balances), 0.0
        made = np.zeros(bids)
        for step in self.types:
            share = step.part.share
            self.matrix[:-1] += share * step.bid_slopes
            self.matrix[-1] += share * scale * (model.karma @ step.state_slopes.sum(axis=0))
            self.karma_distribution += share * step.states.sum(axis=0)
            self.regret += share * step.regret
            made += share * step.mass.sum(axis=(0, 1, 2))
        gaps = np.append(made - point.bid_distribution, scale * (model.karma @ self.karma_distribution) - 1)
        self.gap = float(abs(gaps).sum())
        self.matrix[:, -1] += gaps

    def policy(self) -> Floats:
        """π, as `[type, urgency, karma, bid]`."""
        return np.array([step.part.outward(step.policy) for step in self.types])

    def distribution(self) -> Floats:
        """d, as `[type, urgency, karma]`."""
        shares = np.array([step.part.share * step.part.outward(step.mass.sum(axis=-1)) for step in self.types])
        return shares / shares.sum()

    def directions(self) -> tuple[Floats, Floats]:
        """The Newton step at this temperature, and the path's tangent, each as weights of the columns."""
        square, right = self.matrix[:, :-2], -self.matrix[:, -2:]
        try:
            solved = np.linalg.solve(square, right)
        except np.linalg.LinAlgError:
            solved = np.linalg.lstsq(square, right)[0]
        return np.append(solved[:, 1], [0, 1]), np.append(solved[:, 0], [1, 0])

    def advanced(self, step: Floats) -> tuple[Point, float]:
        """The point after `step`, and how far the population moved."""
        point = self.point
        bids = np.maximum(point.bid_distribution + step[:-3], 0)
        distance, logits = float(abs(step[:-3]).sum()), point.logits
        if point.grid.prior is not None:
            table_change = self._slopes.table(step)
            logits = [each.stepped_logits(step, table_change) for each in self.types]
            for each, new in zip(self.types, logits, strict=True):
                change = abs(normalised(new)[1] - each.policy).sum(axis=-1) @ each.part.fresh
                distance += each.part.share * float(np.vdot(each.states, change))
        temperature = point.temperature * np.exp(step[-2])
        return Point(point.grid, logits, bids / bids.sum(), point.dividend + step[-3], temperature), distance
