"""The result of `solve(game, num_agents=n)`, and its file. The search for it is in `karma_gym.finite`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from karma_gym.arrays import Floats, relative
from karma_gym.files.archive import read_archive, reporting_damage, write_archive
from karma_gym.files.atomic import PathLike
from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy, checked_policy, saved_game
from karma_gym.nash.base_equilibrium import BaseEquilibrium

KIND = "finite equilibrium"
TOLERANCE = 0.002
_ARRAYS = ("policy", "distribution", "history")


@dataclass(frozen=True, eq=False, repr=False)
class FiniteEquilibrium(BaseEquilibrium):
    """A table for each type of an economy of `num_agents`, with how exploitable it still is there.

    It is an equilibrium only against other tables, and only at rest: it is `converged` if no table that was found
    gains more than 0.2 % of the mean value, starting from `distribution`. An agent with memory can infer its rivals'
    balances and gain more, up to `exploitability_upper_bound`. From the endowment even a table may gain far more,
    which `karma_gym.finite.evaluate(..., start="endowment")` measures.
    """

    game: Game
    num_agents: int
    policy: Policy
    """`[type, urgency, karma, action]`"""
    distribution: Floats
    """`[type, urgency, karma]`: the long-run share of agents in each state."""
    mean_value: float
    mean_cost: float
    """The cost per agent and epoch."""
    efficiency: float
    exploitability: float
    """What one agent gains at rest by the best table that was found, and so a lower bound."""
    exploitability_margin: float
    """Half the width of its 95 % interval, which is 0 if `exact`."""
    exploitability_upper_bound: float
    """No agent gains more at rest, even one with memory. It is NaN where that is not known, as when not `exact`."""
    exact: bool
    """True if the figures were computed on the joint Markov chain, and False if they were sampled."""
    stationary: bool
    """False if the economy was still drifting when it was sampled. The figures are then approximate."""
    fully_checked: bool
    """False if the time limit cut the search for a better table short, so that `exploitability` may be too low."""
    stopped_because: str
    iterations: int
    history: Floats
    """Rows of (iteration, exploitability) along the way."""

    def __repr__(self) -> str:
        other = f"and ≤ {self.exploitability_upper_bound:.2g}" if self.exact else f"± {self.exploitability_margin:.2g}"
        return (
            f"FiniteEquilibrium(game={self.game.name!r}, num_agents={self.num_agents}, converged={self.converged}, "
            f"exploitability at rest ≥ {self.exploitability:.2g} {other}, mean_cost={self.mean_cost:.6g})"
        )

    @property
    def relative_exploitability_margin(self) -> float:
        return relative(self.exploitability_margin, self.mean_value)

    @property
    def converged(self) -> bool:
        return self.stationary and self.fully_checked and self.relative_exploitability <= TOLERANCE

    @property
    def message(self) -> str:
        """How exploitable it is, by tables and with memory, and why the search stopped if that is too much."""
        verdict = "converged against tables" if self.converged else f"not converged, because {self.stopped_because}"
        margin = "" if self.exact else f" ± {self.relative_exploitability_margin:.2%}"
        state = " at rest" if self.stationary else ", in an economy that is still drifting"
        haste = "" if self.fully_checked else ", after too short a search for one"
        bound = relative(self.exploitability_upper_bound, self.mean_value)
        with_memory = "may gain more" if math.isnan(bound) else f"gains at most {bound:.4%}"
        return (
            f"{verdict}: the best table found gains {self.relative_exploitability:.4%}{margin} "
            f"among {self.num_agents} agents{state}{haste}, and an agent with memory {with_memory}"
        )

    def save(self, path: PathLike) -> None:
        """Write an `.npz` file, atomically. It holds the game too, and needs no pickle."""
        header = {name: value for name, value in vars(self).items() if name not in _ARRAYS}
        header["game"] = self.game.to_dict()
        write_archive(path, KIND, header, {name: getattr(self, name) for name in _ARRAYS})

    @classmethod
    def load(cls, path: PathLike, game: GameLike | None = None) -> "FiniteEquilibrium":
        """Read what `save` wrote. Pass `game` to insist on that game, or to supply its custom rules."""
        return from_archive(path, *read_archive(path, (KIND,)), game)


def stored_fields(
    kind: type[Any], header: Mapping[str, Any], arrays: Mapping[str, Floats], array_names: Sequence[str]
) -> dict[str, Any]:
    """The fields of a saved dataclass, each as its own type, but for the game."""
    stored: dict[str, Any] = {name: arrays[name].astype(float) for name in array_names}
    for field in fields(kind):
        if field.name not in (*array_names, "game") and callable(field.type):
            stored[field.name] = field.type(header[field.name])
    return stored


def from_archive(
    path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Floats], game: GameLike | None
) -> FiniteEquilibrium:
    with reporting_damage(path):
        settings = header["game"]
        stored = stored_fields(FiniteEquilibrium, header, arrays, _ARRAYS)
    loaded = FiniteEquilibrium(game=saved_game(path, settings, game), **stored)
    shares = loaded.distribution
    fits = shares.ndim == 3 and shares.shape[:2] == checked_policy(loaded.game, loaded.policy).shape[:2]
    if not (fits and loaded.num_agents >= 2 and abs(shares.sum() - 1) < 1e-6 and shares.min() >= 0):
        raise ValueError(f"{path} is damaged: its distribution or its size does not fit its policy")
    if loaded.game.sees("last_auction") and "last_auction" not in settings.get("observes", ()):
        # The stored bound is for an agent who does not see its rivals' bids.
        return replace(loaded, exploitability_upper_bound=math.nan)
    return loaded
