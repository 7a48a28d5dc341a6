"""The equilibrium of n agents who see every balance, and its file. The search for it is in `karma_gym.finite`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from karma_gym.arrays import Floats, Integers, relative
from karma_gym.files.archive import read_archive, reporting_damage, write_archive
from karma_gym.files.atomic import PathLike
from karma_gym.game.actions import played
from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike
from karma_gym.game.observations import ObservationLayout, own_state
from karma_gym.game.policy import saved_game
from karma_gym.meanfield.linear import by_state, dense
from karma_gym.nash.base_equilibrium import BaseEquilibrium, checked_observations
from karma_gym.nash.finite_equilibrium import stored_fields

KIND = "Markov equilibrium"
TOLERANCE = 0.001
_ARRAYS = ("balances", "policy", "distribution", "history")


def as_played(game: Game, chances: Floats, karma: Integers) -> Floats:
    """`chances[..., action]`, with each moved to the action that it is `played` as at the balance `karma[...]`."""
    actions = np.broadcast_to(played(game, np.arange(game.num_actions), karma[..., None]), chances.shape)
    return dense(by_state(chances, actions, game.num_actions)).reshape(chances.shape)


@dataclass(frozen=True, eq=False, repr=False)
class MarkovEquilibrium(BaseEquilibrium):
    """A Markov perfect equilibrium of `num_agents` who see every balance, with how exploitable it still is.

    Nothing that matters is hidden, so both exploitabilities are exact, and no agent with memory gains more. It is
    `converged` if each is at most 0.1 % of the mean value from the same start.
    """

    game: Game
    num_agents: int
    balances: Integers
    """`[state, agent]`: an agent's own balance and then the others', highest first, in each state that can occur."""
    policy: Floats
    """`[state, urgency, action]`, for the rows of `balances`. It is no table, so ask `probabilities` for a bid."""
    distribution: Floats
    """`[type, urgency, karma]`: the long-run share of agents in each state of their own."""
    mean_value: float
    mean_cost: float
    """The cost per agent and epoch."""
    efficiency: float
    exploitability: float
    """The most that one agent can gain at rest."""
    endowment_value: float
    """The mean value from the endowment."""
    endowment_exploitability: float
    """The most that one agent can gain from the endowment."""
    stopped_because: str
    iterations: int
    history: Floats
    """Rows of (iteration, exploitability) along the way."""

    def __repr__(self) -> str:
        return (
            f"MarkovEquilibrium(game={self.game.name!r}, num_agents={self.num_agents}, converged={self.converged}, "
            f"exploitability={self.exploitability:.2g}, mean_cost={self.mean_cost:.6g})"
        )

    @property
    def relative_endowment_exploitability(self) -> float:
        return relative(self.endowment_exploitability, self.endowment_value)

    @property
    def converged(self) -> bool:
        return self.relative_exploitability <= TOLERANCE and self.relative_endowment_exploitability <= TOLERANCE

    @property
    def message(self) -> str:
        """How exploitable it is from either start, and why the search stopped if that is too much."""
        verdict = "converged" if self.converged else f"not converged, because {self.stopped_because}"
        return (
            f"{verdict}: among {self.num_agents} agents, the best deviation gains {self.relative_exploitability:.4%} "
            f"at rest and {self.relative_endowment_exploitability:.4%} from the endowment, with memory or without"
        )

    @property
    def doubts(self) -> tuple[str, ...]:
        return () if self.converged else (f"The equilibrium is {self.message}.",)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.balances)

    def probabilities(self, observations: ArrayLike) -> Floats:
        """The chance of each action of the environments, `[n, game.num_actions]`, for observations `[n, column]`.

        One observation gives one row. Balances that the economy cannot reach are played as the nearest row of
        `balances`, by the sum of absolute differences, with the bid clipped to the agent's real balance.
        """
        game = self.game
        array = checked_observations(game, observations, self.num_agents)
        if not array.size:
            return np.zeros((*array.shape[:-1], game.num_actions))
        layout = ObservationLayout(game, self.num_agents)
        urgency, karma, _ = own_state(array)
        if game.sees("balances"):
            others = np.sort(layout.balances(array))[..., ::-1]
        else:
            others = layout.read(array, "rival_balance")[..., None]
        _, states = self._tree.query(np.concatenate([karma[..., None], others], axis=-1), p=1)
        return as_played(game, self.policy[states, urgency], karma)

    def save(self, path: PathLike) -> None:
        """Write an `.npz` file, atomically. It holds the game too, and needs no pickle."""
        header = {field.name: getattr(self, field.name) for field in fields(self) if field.name not in _ARRAYS}
        header["game"] = self.game.to_dict()
        write_archive(path, KIND, header, {name: getattr(self, name) for name in _ARRAYS})

    @classmethod
    def load(cls, path: PathLike, game: GameLike | None = None) -> "MarkovEquilibrium":
        """Read what `save` wrote. Pass `game` to insist on that game, or to supply its custom rules."""
        return from_archive(path, *read_archive(path, (KIND,)), game)


def _arrays_fit(loaded: MarkovEquilibrium) -> bool:
    game, policy, shares = loaded.game, loaded.policy, loaded.distribution
    states = loaded.balances.shape[:1]
    return bool(
        loaded.balances.shape == (*states, loaded.num_agents)
        and policy.shape == (*states, game.num_urgencies, game.num_actions)
        and policy.size
        and policy.min() >= 0
        and abs(policy.sum(axis=-1) - 1).max() < 1e-6
        and shares.shape[:-1] == (1, game.num_urgencies)
        and abs(shares.sum() - 1) < 1e-6
    )


def from_archive(
    path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Floats], game: GameLike | None
) -> MarkovEquilibrium:
    with reporting_damage(path):
        settings = header["game"]
        stored = stored_fields(MarkovEquilibrium, header, arrays, _ARRAYS)
        stored["balances"] = stored["balances"].astype(np.int64)
    loaded = MarkovEquilibrium(game=saved_game(path, settings, game), **stored)
    if not (loaded.game.is_informed and _arrays_fit(loaded)):
        raise ValueError(f"{path} is damaged: its policy does not fit its game, its balances or its distribution")
    return loaded
