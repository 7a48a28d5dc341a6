"""Following the smoothed equilibrium from a high temperature to nearly zero, on a grid that grows."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.nash.errors import TooLargeError
from karma_gym.nash.grids import MAX_BIDS, Grids, first_size, longer, within_rules
from karma_gym.nash.newton import LEAST_REBIRTH, Linearisation, Point

FINAL_TAIL = 1e-9
"""The share of agents that may sit on the grid's last balance in the end."""
FINAL_TOP_BID = 1e-8
FINAL_REGRET = 5e-7
"""Relative to the largest cost: half of what the certificate allows."""
FINAL_GAP = 1e-9


class Stopped(Exception):
    """The search ended early. The message says why, and `retry` whether another path might do better."""

    def __init__(self, reason: str, *, retry: bool) -> None:
        super().__init__(reason)
        self.retry = retry


class Budget:
    """Counts iterations, and ends a search that has used up its iterations or its time."""

    def __init__(self, iterations: int, seconds: float, progress: Callable[[int], object] | None = None) -> None:
        self.used, self._iterations, self._seconds, self._progress = 0, iterations, seconds, progress
        self._deadline = time.monotonic() + seconds

    @property
    def spent(self) -> bool:
        return self.used >= self._iterations or time.monotonic() > self._deadline - 1

    def spend(self) -> None:
        if self.used >= self._iterations:
            raise Stopped(f"it reached max_iterations = {self._iterations}", retry=False)
        if self.used and time.monotonic() > self._deadline:
            raise Stopped(f"it reached time_limit = {self._seconds:g} seconds", retry=False)
        self.used += 1
        if self._progress is not None:
            self._progress(self.used)


def _tolerance(temperature: float) -> float:
    """The size of a last Newton step. The error that it leaves, about its square, must be small next to T."""
    return min(0.3 * math.sqrt(temperature), 3e-2)


class _Found(NamedTuple):
    """A point on the path, the linearisation that led to it, and the Newton steps that it took."""

    point: Point
    linear: Linearisation
    steps: int


class Path:
    """One search. `latest` holds the last state reached, also after `follow` has raised `Stopped`."""

    def __init__(self, grids: Grids, budget: Budget) -> None:
        self._grids, self._game, self._budget = grids, grids.game, budget
        self.history: list[tuple[int, float, float]] = []
        """The iteration, the estimated exploitability and the gap in the equations, at each point."""
        self.latest: Linearisation
        self._point = grids.first_point(*first_size(self._game))
        self.heavy_tail = False
        self._speed = math.inf
        """How far ν moved in the last step, per unit of log temperature."""

    def follow(self) -> None:
        self._start(self._point)
        ratio = 0.2
        while True:
            linear, temperature = self.latest, self._point.temperature
            cold = self._point.rebirth <= LEAST_REBIRTH and linear.regret <= FINAL_REGRET * linear.model.cost_scale
            if self._grow(final=cold):
                ratio = 0.2 if self._point.temperature > temperature else ratio
            elif cold or temperature < 1e-12:
                self._polish()
                return
            elif found := self._cooled(ratio):
                self._accept(found)
                ratio = max(ratio ** {1: 2, 2: 2, 3: 1.4, 4: 1, 5: 1}.get(found.steps, 0.7), 0.01)
            elif ratio < 0.85:
                ratio **= 0.4
            else:
                self._accept(self._round_fold() or self._jump())
                ratio = 0.5

    def hoarding(self) -> str | None:
        """Words for a pile of agents at the top of a grid that is already far above the mean, if there is one."""
        shares, mean = self.latest.karma_distribution, self._game.mean_karma
        top = len(shares) - 1
        held = shares[top // 2 :] @ np.arange(top // 2, top + 1) / mean
        if top == self._game.currency.cap or not (self.heavy_tail or (top > 10 * (mean + 1) and held > 0.3)):
            return None
        return (
            f"Karma piles up with a few agents however far the grid grows ({held:.0%} of it is in balances "
            f"from {top // 2} to the grid's top, {top}), so the game needs a currency.cap"
        )

    def _cooled(self, ratio: float) -> _Found | None:
        """The point at `ratio` times the temperature, unless Newton's method fails or leaps to another branch."""
        colder = replace(self._point, temperature=self._point.temperature * ratio)
        if (found := self._correct(colder, _tolerance(colder.temperature))) is None:
            return None
        moved = float(abs(found.point.bid_distribution - colder.bid_distribution).sum())
        if ratio < 0.8 and moved > 0.03 + 3 * self._speed * -math.log(ratio):
            return None
        self._speed = moved / -math.log(ratio)
        return found

    def _accept(self, found: _Found) -> None:
        self._point, self.latest = found.point, found.linear
        self.history.append((self._budget.used, found.linear.regret, found.linear.gap))

    def _correct(
        self, point: Point, tolerance: float, *, patience: int = 0, across: Floats | None = None
    ) -> _Found | None:
        """Newton's method from `point`, which gives up as soon as it falters unless it has `patience`.

        With `across`, the temperature is free, and steps stay at right angles to that direction.
        """
        last = math.inf
        for count in range(1, 9 + patience):
            self._budget.spend()
            linear = Linearisation(point)
            if not hasattr(self, "latest"):
                self.latest = linear
            step, tangent = linear.directions()
            if across is not None:
                step = step - tangent * (across @ step) / (across @ tangent)
            if not np.isfinite(step).all() or abs(step[-2]) > 1:
                return None
            point, distance = linear.advanced(step)
            if distance < tolerance and linear.gap < 10 * tolerance:
                return _Found(point, linear, count)
            if patience and (distance > 0.5 or distance > last):
                point, _ = linear.advanced(step * min(0.5, 0.5 / max(distance, abs(step[-3]))))
            elif not patience and (distance > 2 or (count > 2 and distance > last)):
                return None
            last = distance
        return None

    def _start(self, point: Point) -> None:
        for temperature in (0.3, 10):
            if found := self._correct(replace(point, temperature=temperature), 3e-2, patience=20):
                self._accept(found)
                return
        raise Stopped("Newton's method found no start", retry=True)

    def _grow(self, final: bool) -> bool:
        """Enlarge the grid if too much of the population sits at its edge. Hot points need less care."""
        point, model = self._point, self.latest.model
        shares, size = self.latest.karma_distribution, (model.balances, model.bids)
        balances, bids = size
        tail = FINAL_TAIL if final else max(point.temperature, 1e-5)
        if shares[-1] > tail and not self.heavy_tail:
            balances = longer(shares, tail)
        if point.bid_distribution[-1] > (FINAL_TOP_BID if final else max(0.3 * point.temperature, 1e-5)):
            bids = max(min(math.ceil(1.25 * bids) + 1, MAX_BIDS), bids + 1)
        if (larger := within_rules(self._game, balances, bids)) == size:
            return False
        try:
            moved = self._grids.moved(point, *larger)
        except TooLargeError as error:
            raise Stopped(str(error), retry=False) from None
        if found := self._correct(moved, _tolerance(moved.temperature), patience=6):
            self._accept(found)
            vast = balances > size[0] > 20 * (self._game.mean_karma + 1)
            self.heavy_tail |= vast and self.latest.karma_distribution[-1] > shares[-1] * (size[0] / balances) ** 2
        else:
            self._start(self._grids.first_point(*larger))
        return True

    def _round_fold(self) -> _Found | None:
        """Where the path turns back to higher temperatures, follow it by arc length until it falls again."""
        found = self._correct(self._point, 1e-5)
        if found is None or self._point.grid.prior is None:
            return None
        goal, length = 0.8 * self._point.temperature, 0.003
        metric = np.append(np.ones(found.linear.model.bids), [0, 0.01, 0])
        # The determinant changes sign at each fold, which tells which way along the tangent is onward.
        onward = -np.linalg.slogdet(found.linear.matrix[:, :-2]).sign
        for _ in range(60):
            linear, tangent = found.linear, found.linear.directions()[1]
            tangent *= onward * np.linalg.slogdet(linear.matrix[:, :-2]).sign / np.sqrt(metric @ tangent**2)
            while True:
                guess, distance = linear.advanced(length * tangent)
                found = self._correct(guess, 0.03 * length, across=metric * tangent) if distance < 0.2 else None
                if found and abs(found.point.bid_distribution - guess.bid_distribution).sum() < 2 * length:
                    break
                if (length := length / 3) < 1e-5:
                    return None
            if found.point.temperature < goal and tangent[-2] < 0:
                return found
            length = min(length * (2 if found.steps <= 3 else 1), 0.05)
        return None

    def _jump(self) -> _Found:
        """Look for another branch at a lower temperature, by damped steps."""
        for ratio in (0.7, 0.3):
            colder = replace(self._point, temperature=self._point.temperature * ratio)
            if found := self._correct(colder, _tolerance(colder.temperature), patience=25):
                return found
        reason = f"it lost the path at temperature {self._point.temperature:.1e}"
        if (capacity := self._game.auction.capacity) and abs(
            self._point.bid_distribution[::-1].cumsum() - capacity
        ).min() < 1e-4:
            reason += ", where the highest bids fill the capacity exactly and the price jumps"
        raise Stopped(reason, retry=True)

    def _polish(self) -> None:
        """Newton steps at the last temperature, keeping the best. Rounding sets a floor that varies by game."""
        point = self._point
        for _ in range(10):
            if self.latest.gap <= FINAL_GAP:
                return
            self._budget.spend()
            linear = Linearisation(point)
            step = linear.directions()[0]
            if linear.gap < self.latest.gap:
                self._accept(_Found(point, linear, 1))
            if not np.isfinite(step).all():
                return
            point, _ = linear.advanced(step)
