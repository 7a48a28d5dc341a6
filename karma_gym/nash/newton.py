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
from numpy.typing import NDArray

from karma_gym.nash import closing
from karma_gym.nash.model import Dynamics, Factors, Market, Model

Floats = NDArray[np.float64]

NUDGE = 1e-8
"""The step of the finite differences that the market's odds are differentiated by."""
LEAST_REBIRTH = 1e-7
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
        return min(max(self.temperature, LEAST_REBIRTH), 0.5)


def normalised(logits: Floats) -> tuple[Floats, Floats]:
    """Log-probabilities and probabilities. Those under e^-50 become zero."""
    logits = logits - logits.max(axis=-1, keepdims=True)
    weights = np.exp(np.maximum(logits, -50)) * (logits > -50)
    total = weights.sum(axis=-1, keepdims=True)
    return logits - np.log(total), weights / total


class _MarketSlopes:
    """A market, and its derivatives by each entry of ν and by the dividend."""

    def __init__(self, point: Point) -> None:
        model, bids = point.grid.model, point.bid_distribution
        nudged = bids[:, None] + NUDGE * np.eye(len(bids), len(bids) + 1, 1)
        self.market = market = Market(model, nudged, point.dividend, blur=0.1 * point.temperature)
        self.tables = (market.tables[..., 1:] - market.table[..., None]) / NUDGE
        self.windfalls = (market.windfalls[..., 1:] - market.windfalls[..., :1]) / NUDGE
        shifted = closing.redistribution(model.game, point.dividend + NUDGE, *market.redistribution.shape)
        self.redistribution = (shifted - market.redistribution) / NUDGE


class _TypeStep:
    """One type's distribution, and how it and the policy respond along each column.

    The columns are: each entry of ν, the dividend, the logarithm of T, and the policy's own residual.
    """

    def __init__(self, slopes: _MarketSlopes, dynamics: Dynamics, point: Point) -> None:
        self.slopes, self.dynamics, self.part = slopes, dynamics, dynamics.part
        self.bids = bids = dynamics.model.bids
        self.logits, self.policy = normalised(point.logits[self.part.kind])
        self.events = dynamics.events(self.policy)
        transition = dynamics.transition(self.events)

        reborn, staying = np.outer(self.part.first_urgency, point.grid.endowment[self.part.kind]), 1 - point.rebirth
        # Adding the row of starting states to every row removes the near-zero eigenvalue.
        matrix = reborn.ravel() - staying * transition
        matrix.flat[:: len(matrix) + 1] += 1
        factors = Factors(matrix)
        self.states = np.maximum(factors.solve((2 - staying) * reborn, transposed=True), 0)
        self.mass = self.states[:, :, None, None] * self.part.fresh[:, None] * self.policy

        self.regret = 0.0
        if point.grid.prior is None:
            moved = np.zeros((*self.states.shape, bids, bids + 3))
        else:
            moved = self._respond(transition, point.grid.prior, point.temperature)
        self.state_slopes = factors.solve(staying * self._inflow(moved), transposed=True)
        self.bid_slopes = moved.sum(axis=(0, 1)) + np.tensordot(self.part.fresh @ self.policy, self.state_slopes, ((0, 1), (0, 1)))

    def _respond(self, transition: Floats, prior: Floats, temperature: float) -> Floats:
        """How the mass on each `[remembered, karma, bid]` moves as the policy responds, by column."""
        dynamics, part, policy, bids = self.dynamics, self.part, self.policy, self.bids
        model, market = dynamics.model, dynamics.market
        self.heat = heat = temperature * (model.largest_cost or 1.0)
        allowed = self.logits > IMPOSSIBLE / 2
        bonus = heat * (prior - self.logits) * allowed
        factors = dynamics.discounted(transition)
        values = factors.solve((policy * (dynamics.rewards + bonus)).sum(axis=-1) @ part.fresh)
        outlook = dynamics.outlook(values)
        action_values = dynamics.action_values(outlook)
        best = np.where(allowed, action_values, -np.inf).max(axis=-1, keepdims=True)
        self.regret = float(np.vdot(self.mass, best - action_values)) / (1 - part.discount)
        residual = action_values + bonus
        residual -= (policy * residual).sum(axis=-1, keepdims=True)
        self.direct = np.stack([bonus, residual * allowed], axis=-1)

        # Q changes through the reward, through the odds of each event, and through what follows the event.
        remembered, balances, events = outlook.shape
        odds = self.slopes.tables
        self.reward_slopes = np.zeros((*part.rewards.shape[:2], bids, bids + 3))
        self.reward_slopes[..., :bids] = np.tensordot(part.rewards, market.outcome_mask @ odds, (2, 1))
        via_odds = outlook.reshape(-1, events) @ odds.transpose(1, 0, 2).reshape(events, -1)
        via_odds = via_odds.reshape(remembered, balances, bids, bids)
        closed = np.zeros((remembered, model.reach, bids + 3))
        if len(dynamics.windfall) > 1:
            windows = sliding_window_view(values @ market.redistribution.T, len(dynamics.windfall), axis=1)
            closed[..., :bids] = windows @ self.slopes.windfalls[part.kind]
        closed[..., bids] = closing.after_windfall(dynamics.windfall, self.slopes.redistribution @ values.T).T

        by_fresh = policy.swapaxes(1, 2) @ self.reward_slopes
        self_change = by_fresh.swapaxes(1, 2)
        self_change[..., -2:] = (policy[..., None, :] @ self.direct)[..., 0, :]
        source = part.fresh @ self_change
        source[..., :bids] += ((part.fresh @ policy)[:, :, None] @ via_odds)[:, :, 0]
        source += part.discount * (part.arrivals_by_state(self.events) @ dynamics.moved(closed)).reshape(source.shape)
        closed += dynamics.closing @ factors.solve(source)
        self.later = market.table @ dynamics.moved(part.discount * closed).take(part.landing, axis=0)
        self.later[..., :bids] += via_odds

        mean_change = policy @ self.later + self_change
        moved = self.mass.sum(axis=2)[..., None] * self.later
        moved += (self.mass.transpose(0, 3, 1, 2) @ self.reward_slopes.swapaxes(1, 2)).swapaxes(1, 2)
        moved[..., -2:] += (self.mass[..., None] * self.direct).sum(axis=2)
        moved -= self.mass.swapaxes(2, 3) @ mean_change
        moved /= heat
        return moved

    def _inflow(self, moved: Floats) -> Floats:
        """The change in next epoch's distribution with this epoch's held still, by column."""
        dynamics, market, bids = self.dynamics, self.dynamics.market, self.bids
        flows = market.table.T @ moved
        by_odds = self.mass.sum(axis=2).reshape(-1, bids) @ self.slopes.tables.reshape(bids, -1)
        flows[..., :bids] += by_odds.reshape(*flows.shape[:3], bids)
        inflow = dynamics.closing.T @ dynamics.paid(flows)

        paid = dynamics.paid((self.states[..., None] * self.events)[..., None])[..., 0]
        if (amounts := len(dynamics.windfall)) > 1:
            padded = np.zeros((len(paid), paid.shape[1] + 2 * (amounts - 1)))
            padded[:, amounts - 1 : 1 - amounts] = paid
            windows = sliding_window_view(padded, amounts, axis=1)[..., ::-1]
            inflow[..., :bids] += market.redistribution.T @ (windows @ self.slopes.windfalls[self.part.kind])
            paid = windows @ dynamics.windfall
        inflow[..., bids] += paid @ self.slopes.redistribution
        return inflow

    def logit_change(self, step: Floats) -> Floats:
        change = (self.later @ step)[:, :, None] + (self.reward_slopes @ step)[:, None] + self.direct @ step[-2:]
        return (change - (self.policy * change).sum(axis=-1, keepdims=True)) / self.heat


class Linearisation:
    """The equations at a point, to first order."""

    def __init__(self, point: Point) -> None:
        self.point, self.model = point, point.grid.model
        model, slopes = self.model, _MarketSlopes(point)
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
            logits = [each.logits + each.logit_change(step) for each in self.types]
            for each, new in zip(self.types, logits, strict=True):
                change = abs(normalised(new)[1] - each.policy).sum(axis=-1) @ each.part.fresh
                distance += each.part.share * float(np.vdot(each.states, change))
        temperature = point.temperature * np.exp(step[-2])
        return Point(point.grid, logits, bids / bids.sum(), point.dividend + step[-3], temperature), distance
