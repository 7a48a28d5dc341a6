"""Who gets the priced route in the money market and in the Karma market, and what follows from that."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from karma_experiments.case_study.roads import Roads, falling_root
from karma_experiments.case_study.scenario import INCOME_GROUPS, Karma
from karma_gym import ConvergenceWarning, Equilibria, Equilibrium, Game, equilibria, load_game
from karma_gym.arrays import Floats
from karma_gym.game.agent_type import IDLE, WON
from karma_gym.nash.solver import solve_quietly

SHARE_TOLERANCE = 1e-4
LARGEST_MISS = 0.01
CURVE_POINTS = 13


def levels(chances: Floats) -> Floats:
    """Each urgency level's value of time, as a multiple of the wage."""
    return np.arange(1.0, len(chances) + 1)


@dataclass(frozen=True, eq=False)
class Outcome:
    roads: Roads
    wages: Floats
    chances: Floats
    """Of each urgency level."""
    access: Floats
    """The chance of taking the priced route: `[wage, urgency]`."""
    toll: float = 0.0

    @property
    def by_urgency(self) -> Floats:
        return self.access.mean(axis=0)

    @property
    def by_income(self) -> Floats:
        return (self.access @ self.chances).reshape(INCOME_GROUPS, -1).mean(axis=1)

    @property
    def share(self) -> float:
        return float(self.by_urgency @ self.chances)

    @property
    def mixes(self) -> Floats:
        """The distribution of urgency on the priced route and on the free one."""
        joint = np.array([self.by_urgency, 1 - self.by_urgency]) * self.chances
        return joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)

    @property
    def mean_urgencies(self) -> Floats:
        return self.mixes @ levels(self.chances)

    def costs(self) -> dict[str, float]:
        """The cost-benefit figures, per driver. `flat_time_cost` ignores who is on which route."""
        roads, share = self.roads, self.share
        per_minute = np.outer(self.wages, levels(self.chances)) / 60
        time_cost = float((per_minute * roads.mean_time(share, self.access)).mean(axis=0) @ self.chances)
        fuel, fees = roads.mean_fuel(share), share * self.toll
        return {
            "share": share,
            "flow": share * roads.demand,
            "mean_time": roads.mean_time(share),
            "vehicle_hours": roads.mean_time(share) * roads.demand / 60,
            "fuel": fuel,
            "fees": fees,
            "time_cost": time_cost,
            "total_cost": fuel + fees + time_cost,
            "flat_time_cost": float(per_minute.mean(axis=0) @ self.chances * roads.mean_time(share)),
        }


class MoneyMarket:
    """A driver takes the priced route if the time and fuel that it saves are worth the toll."""

    def __init__(self, roads: Roads, wages: Floats, chances: Floats) -> None:
        self._roads, self._wages, self._chances = roads, wages, chances
        # Drivers who value time alike, to nine digits, are treated alike.
        values = np.outer(wages, levels(chances)) / 60
        unique, index = np.unique(-(values / values.max()).round(9), return_inverse=True)
        self._values, self._class = -unique * values.max(), index.reshape(values.shape)
        self._mass = np.bincount(self._class.ravel(), np.tile(chances / len(wages), len(wages)))
        self._above = self._mass.cumsum() - self._mass

    def toll_for(self, share: float) -> float:
        """The toll at which the last driver of this share is indifferent.

        While the priced route is the faster, its drivers are those who value time most; otherwise least.
        """
        saved = self._roads.time_saved(share)
        value = np.interp(share if saved > 0 else 1 - share, self._above + self._mass / 2, self._values)
        return float(value * saved + self._roads.fuel_saved)

    def share_at(self, toll: float) -> float:
        """The user equilibrium."""
        return falling_root(lambda share: self.toll_for(share) - toll)

    def outcome(self, toll: float) -> Outcome:
        share = self.share_at(toll)
        faster = self._roads.time_saved(share) > 0
        keen = np.clip(((share if faster else 1 - share) - self._above) / np.maximum(self._mass, 1e-300), 0, 1)
        return Outcome(self._roads, self._wages, self._chances, (keen if faster else 1 - keen)[self._class], toll)


def karma_game(settings: Karma, chances: Floats, threshold: float) -> Game:
    """Groups bid for the priced route, pay society, and must reach a threshold.

    Losing costs the urgency level. The wage and the minutes saved scale all of a driver's costs alike.
    """
    auction = {"participants": settings.participants, "winners": settings.winners, "min_bid": threshold}
    return load_game(
        {
            "mean_karma": settings.mean_karma,
            "urgency_costs": levels(chances),
            "types": [{"discount": settings.discount, "urgency": chances}],
            "auction": auction | {"receiver": "society"},
        }
    )


def access_by_urgency(nash: Equilibrium) -> Floats:
    return nash.outcomes[0, WON] / np.maximum(nash.outcomes[0, :IDLE].sum(axis=0), 1e-300)


class KarmaMarket:
    """Every share that it reports comes from a certified equilibrium. `solved` is called after each solve."""

    def __init__(self, settings: Karma, chances: Floats, solved: Callable[[], object] = lambda: None) -> None:
        self._settings = settings
        self._chances = chances
        self._solved = solved
        self._equilibria: dict[float, Equilibrium] = {}

    def _solve(self, threshold: float) -> Equilibrium:
        if threshold not in self._equilibria:
            game = karma_game(self._settings, self._chances, threshold)
            self._equilibria[threshold] = solve_quietly(game, cache=False)
            self._solved()
        return self._equilibria[threshold]

    def equilibrium(self, threshold: float) -> Equilibrium:
        nash = self._solve(threshold)
        if not nash.converged:
            raise ValueError(f"the Karma market's equilibrium at a threshold of {threshold:.4g} is {nash.message}")
        return nash

    def demand_curve(self) -> Floats:
        """Rows of a threshold and its share, up to a little past the mean balance."""
        thresholds = self._settings.mean_karma * np.arange(CURVE_POINTS) / 10
        found = {threshold: self._solve(threshold) for threshold in thresholds.tolist()}
        return np.array([(threshold, nash.access_share) for threshold, nash in found.items() if nash.converged])

    def _bracket(self, share: float) -> tuple[float, float]:
        """The first two thresholds on the way up whose shares lie on either side of `share`."""
        low = 0.0
        for tenths in (*range(1, CURVE_POINTS), 15, 20, 30):
            high = self._settings.mean_karma * tenths / 10
            nash = self._solve(high)
            if nash.converged:
                if nash.access_share <= share:
                    return low, high
                low = high
        raise ValueError(
            f"no Karma threshold up to {low:g} brings the priced route's share down to {share:.2%}; "
            f"at {low:g} it is {self.equilibrium(low).access_share:.2%}"
        )

    def threshold_for(self, share: float) -> float:
        """A threshold at which `share` of the drivers win.

        Equilibria need not be unique, and the share jumps where the solver changes from one to another.
        If it jumps past `share`, the nearest threshold is returned with a warning.
        """

        def excess(threshold: float) -> float:
            return self.equilibrium(threshold).access_share - share

        if excess(0.0) <= SHARE_TOLERANCE:
            return 0.0
        brentq(excess, *self._bracket(share), xtol=1e-5)
        certified = (threshold for threshold, nash in self._equilibria.items() if nash.converged)
        best = min(certified, key=lambda threshold: abs(excess(threshold)))
        if abs(excess(best)) <= SHARE_TOLERANCE:
            return best
        words = (
            f"no Karma threshold reaches a share of {share:.2%}: the share jumps past it, "
            f"and the nearest found is {excess(best) + share:.2%}, at a threshold of {best:.3f}"
        )
        if abs(excess(best)) > LARGEST_MISS:
            raise ValueError(words)
        warnings.warn(f"{words}. That one is used.", ConvergenceWarning, stacklevel=2)
        return best

    def equilibria(self, threshold: float) -> Equilibria:
        """The distinct equilibria that a search finds at `threshold`, with the one that is reported among them."""
        nash = self.equilibrium(threshold)
        return equilibria(nash.game, init=nash)
