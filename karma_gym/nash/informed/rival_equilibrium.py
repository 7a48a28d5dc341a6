"""The result of `solve` where agents see the rival's balance, and its file. The search for it is in `nash/rival`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats
from karma_gym.economy.metrics import efficiency_in
from karma_gym.files.archive import read_archive, reporting_damage, write_archive
from karma_gym.files.atomic import PathLike
from karma_gym.game.agent_type import IDLE
from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike
from karma_gym.game.observations import ObservationLayout, own_state
from karma_gym.game.policy import Policy, saved_game
from karma_gym.nash.base_equilibrium import BaseEquilibrium, ScoredPopulation, checked_observations

KIND = "rival equilibrium"
TOLERANCE = 0.001
_ARRAYS = ("policy", "distribution", "value", "outcomes", "history")
_SCALARS = {"exploitability": float, "stationary": bool, "settled": bool, "stopped_because": str, "iterations": int}


@dataclass(frozen=True, eq=False, repr=False)
class RivalFigures(ScoredPopulation):
    """The exact figures of an infinite population whose agents see the rival's balance."""

    game: Game
    distribution: Floats
    """d, as `[type, urgency, karma]`."""
    value: Floats
    """V, the expected discounted reward from each `[type, urgency, karma]`, before the rival is known."""
    outcomes: Floats
    """The share of agents in each `[type, outcome, urgency]` of an epoch: lost, won, or sat out."""
    exploitability: float
    """Σ d (V_best - V), where the best response also sees the rival's balance."""
    stationary: bool
    """Whether the distribution stays as it is, and holds all Karma. If not, every figure is approximate."""
    settled: bool
    """Whether the grid could grow until the values stopped changing. If not, they are approximate."""

    @property
    def num_agents(self) -> None:
        """None, which stands for the infinite game."""
        return None

    @property
    def converged(self) -> bool:
        return self.stationary and self.settled and self.relative_exploitability <= TOLERANCE

    @property
    def mean_value(self) -> float:
        return float(np.vdot(self.distribution, self.value))

    @property
    def mean_cost(self) -> float:
        """The cost per agent and epoch."""
        return float(np.vdot(self.outcomes, self.game.costs))

    @property
    def efficiency(self) -> float:
        """0 at the coin toss's cost, and 1 at the ideal planner's."""
        return efficiency_in(self.game, self.mean_cost, self.outcomes[:, :IDLE].sum(axis=1))


def rival_chances(game: Game, policy: Policy, observations: ArrayLike) -> Floats:
    """What `RivalEquilibrium.probabilities` gives, for a `policy` that makes no bid which it cannot afford."""
    checked = checked_observations(game, observations)
    urgency, karma, types = own_state(checked)
    rival_balance = ObservationLayout(game).read(checked, "rival_balance")
    last = policy.shape[2] - 1
    rows = np.where(rival_balance < 0, 0, np.minimum(karma, last))  # With no Karma, the bid is 0.
    chances = np.zeros((*karma.shape, game.num_actions))
    chances[..., : policy.shape[4]] = policy[types, urgency, rows, np.minimum(rival_balance, last)]
    return chances


@dataclass(frozen=True, eq=False, repr=False)
class RivalEquilibrium(RivalFigures, BaseEquilibrium):
    """A stationary equilibrium of the infinite game in which agents see the rival's balance, if `converged`.

    That means that the distribution is stationary, and that a best response gains at most 0.1 % of the mean value.
    """

    policy: Policy
    """π, as `[type, urgency, karma, rival balance, action]`. The distribution may reach past its last balance."""
    stopped_because: str
    iterations: int
    history: Floats
    """Rows of (iteration, exploitability) along the way, as estimated on the solver's own grid."""

    def __repr__(self) -> str:
        return (
            f"RivalEquilibrium(game={self.game.name!r}, converged={self.converged}, "
            f"exploitability={self.exploitability:.2g}, mean_cost={self.mean_cost:.6g})"
        )

    @property
    def message(self) -> str:
        """How exploitable it is, and why the search stopped if it has not converged."""
        verdict = "converged" if self.converged else f"not converged, because {self.stopped_because}"
        state = "" if self.stationary else ", in a population that is not stationary"
        grid = "" if self.settled else ", on a grid where the values had not settled"
        return f"{verdict}: a best response gains {self.relative_exploitability:.4%}{state}{grid}"

    @property
    def doubts(self) -> tuple[str, ...]:
        """What `solve` warns of."""
        return () if self.converged else (f"The equilibrium is {self.message}.",)

    def probabilities(self, observations: ArrayLike) -> Floats:
        """The chance of each action of the environments, `[n, game.num_actions]`, for observations `[n, column]`.

        One observation gives one row. A balance past the table's last, the agent's or the rival's, counts as the
        last. An agent who sits out bids 0.
        """
        return rival_chances(self.game, self.policy, observations)

    def save(self, path: PathLike) -> None:
        """Write an `.npz` file, atomically. It holds the game too, and needs no pickle."""
        header = {"game": self.game.to_dict()} | {name: getattr(self, name) for name in _SCALARS}
        write_archive(path, KIND, header, {name: getattr(self, name) for name in _ARRAYS})

    @classmethod
    def load(cls, path: PathLike, game: GameLike | None = None) -> "RivalEquilibrium":
        """Read what `save` wrote. Pass `game` to insist on that game, or to supply its custom rules."""
        return from_archive(path, *read_archive(path, (KIND,)), game)


def from_archive(
    path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Floats], game: GameLike | None
) -> RivalEquilibrium:
    with reporting_damage(path):
        settings = header["game"]
        stored: dict[str, Any] = {name: arrays[name].astype(float) for name in _ARRAYS}
        stored |= {name: read(header[name]) for name, read in _SCALARS.items()}
    loaded = RivalEquilibrium(game=saved_game(path, settings, game), **stored)
    if not _arrays_fit(loaded):
        raise ValueError(f"{path} is damaged: its policy, distribution or values do not fit its game")
    return loaded


def _arrays_fit(state: RivalEquilibrium) -> bool:
    game, policy, shares = state.game, state.policy, state.distribution
    states = (game.num_types, game.num_urgencies)
    if not (policy.ndim == 5 and policy.size and shares.shape[:-1] == policy.shape[:2] == states):
        return False
    balances, rivals, bids = policy.shape[2:]
    if balances != rivals or bids > game.num_actions or state.value.shape != shares.shape:
        return False
    unaffordable = np.arange(bids) > np.arange(balances)[:, None, None]
    are_chances = policy.min() >= 0 and abs(policy.sum(axis=4) - 1).max() < 1e-6 and not (policy * unaffordable).any()
    return bool(are_chances and shares.min() >= 0 and abs(shares.sum() - 1) < 1e-6)
