"""The solver's result: a social state, its certificate, and the figures that follow from it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.economy.metrics import efficiency_in, gini
from karma_gym.files.archive import read_archive, reporting_damage, write_archive
from karma_gym.files.atomic import PathLike
from karma_gym.game.agent_type import IDLE, WON
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy, checked_policy, fitted, saved_game
from karma_gym.meanfield.dynamics import all_types
from karma_gym.meanfield.linear import single_threaded
from karma_gym.meanfield.population import Population
from karma_gym.meanfield.values import settled_values
from karma_gym.nash import finite_equilibrium
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.nash.certificate import Certificate, certificate_of
from karma_gym.nash.finite_equilibrium import FiniteEquilibrium
from karma_gym.nash.informed import InformedEquilibrium, markov_equilibrium, rival_equilibrium

_ARRAYS = ("policy", "distribution", "value", "outcomes", "history")
_INFORMED_KINDS = (rival_equilibrium.KIND, markov_equilibrium.KIND)
_OPTION_ARRAYS = ("delays", "usage")
_FIRST_CHECKS = ("exploitability", "drift", "mean_karma")
"""A file keeps these under "certificate", and the rest of the certificate, which not all files have, beside it."""


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(BaseEquilibrium):
    """A stationary Nash equilibrium if `converged`, and otherwise the solver's last state."""

    game: Game
    policy: Policy
    """π, as `[type, urgency, karma, action]`."""
    distribution: Floats
    """d, as `[type, urgency, karma]`."""
    value: Floats
    """V, the expected discounted reward from each `[type, urgency, karma]`."""
    outcomes: Floats
    """The share of agents in each `[type, outcome, urgency]` of an epoch: lost, won, or sat out."""
    certificate: Certificate
    message: str
    """Why it is not certified, or "certified"."""
    method: str
    iterations: int
    history: Floats
    """Rows of (iteration, estimated exploitability, residual) along the way. For "newton" and "evolutionary" the
    estimate is from a one-step deviation, and for the other methods it is exact on the grid."""
    delays: Floats | None = None
    """With options, `[option, outcome]`: the delay of those who lose or face no auction, and of those who win."""
    usage: Floats | None = None
    """With options, `[type, urgency, option, outcome]`: the share of the population that meets each delay."""
    doubts: tuple[str, ...] = ()
    """What `solve` or `steady_state` warned of. A file does not keep them."""

    def __repr__(self) -> str:
        return (
            f"Equilibrium(game={self.game.name!r}, converged={self.converged}, "
            f"exploitability={self.exploitability:.2g}, mean_cost={self.mean_cost:.6g})"
        )

    @property
    def num_agents(self) -> None:
        """None, which stands for the infinite game."""
        return None

    @property
    def converged(self) -> bool:
        return not self.certificate.failures(self.game)

    @property
    def stationary(self) -> bool:
        """Whether the distribution stays as it is. If not, every figure is approximate."""
        return not self.certificate.unrest(self.game)

    @property
    def settled(self) -> bool:
        """Whether the grid could grow until the values stopped changing. If not, they are approximate."""
        return self.certificate.settled

    @property
    def exploitability(self) -> float:
        return self.certificate.exploitability

    @property
    def mean_value(self) -> float:
        return float(np.vdot(self.distribution, self.value))

    @property
    def mean_cost(self) -> float:
        """The cost per agent and epoch."""
        if self.usage is None or self.delays is None:
            return float(np.vdot(self.outcomes, self.game.costs))
        return float(np.einsum("tujo,jo,tou->", self.usage, self.delays, self.game.costs[:, :IDLE]))

    @property
    def flows(self) -> Floats:
        """The share of the whole population that takes part on each option."""
        return self.game.auction.participation * self._actions_taken().sum(axis=0)

    @property
    def access_share(self) -> float:
        """Wins per encounter; NaN in a game with posted prices alone."""
        wins = self.outcomes[:, WON].sum() if self.game.auctioned.any() else math.nan
        return float(wins / self.outcomes[:, :IDLE].sum())

    @property
    def social_cost(self) -> float:
        """With options, Σ social weight × delay × flow, which `yardsticks` gives too. Otherwise NaN."""
        if self.usage is None or self.delays is None:
            return math.nan
        return float(np.einsum("tujo,jo,j->", self.usage, self.delays, self.game.social_weights))

    @property
    def efficiency(self) -> float:
        """0 at the coin toss's cost, and 1 at the ideal planner's."""
        return efficiency_in(self.game, self.mean_cost, self.outcomes[:, :IDLE].sum(axis=1))

    @property
    def bid_distribution(self) -> Floats:
        """ν, the share of each bid, on all options together."""
        return self._actions_taken().sum(axis=1)

    def _actions_taken(self) -> Floats:
        """`[bid, option]`"""
        return np.tensordot(self.distribution, self.policy, 3).reshape(-1, self.game.num_options)

    @property
    def karma_gini(self) -> float:
        return gini(np.arange(self.distribution.shape[2]), self.karma_distribution)

    def action_values(self, actions: int | None = None) -> Floats:
        """Q, as `[type, urgency, karma, action]`: the value of one action, and then the policy. NaN if unaffordable.

        By default it covers every action that can be afforded. At an equilibrium no action beyond the policy's
        can gain, so there it has the policy's shape, unless `actions` asks for more.
        """
        game = self.game
        balances, width = self.policy.shape[2:]
        if actions is None:
            actions = width if self.converged or not game.auctioned.any() else max(width, balances * game.num_options)
        actions = whole_number("actions", actions, 1)
        population = Population.playing(game, self.policy, self.distribution)
        with single_threaded():
            room = settled_values(population, self.policy).market.grid.balances
            bids = math.ceil(max(actions, width) / game.num_options)
            market = population.market(room, bids * game.num_options)
            table = fitted(game, self.policy, room, market.grid.actions)
            values = []
            for dynamics in all_types(market):
                kind = dynamics.kind
                state_values = dynamics.values(kind.inward(table[kind.index]))
                affordable = np.where(market.grid.legal, dynamics.action_values(state_values), np.nan)
                values.append(kind.outward(affordable) + kind.fixed_values[:, None, None])
        return np.array(values)[:, :, :balances, :actions]

    def save(self, path: PathLike) -> None:
        """Write an `.npz` file, atomically. It holds the game too, and needs no pickle."""
        checks = {name: value for name, value in vars(self.certificate).items() if name != "game"}
        header = {
            "game": self.game.to_dict(),
            "certificate": {name: checks[name] for name in _FIRST_CHECKS},
            "further_checks": {name: value for name, value in checks.items() if name not in _FIRST_CHECKS},
            "message": self.message,
            "method": self.method,
            "iterations": self.iterations,
        }
        names = _ARRAYS + (_OPTION_ARRAYS if self.game.options else ())
        write_archive(path, "equilibrium", header, {name: getattr(self, name) for name in names})

    @classmethod
    def load(cls, path: PathLike, game: GameLike | None = None) -> Any:
        """Read a saved equilibrium. Pass `game` to insist on that game, or to supply its custom rules.

        A file holds only the names of custom rules, so the state is checked again under those that are supplied.
        A file gives the class that wrote it, such as `FiniteEquilibrium` for an economy of n agents.
        """
        header, arrays = read_archive(path, ("equilibrium", finite_equilibrium.KIND, *_INFORMED_KINDS))
        if "endowment_value" in header:
            return markov_equilibrium.from_archive(path, header, arrays, game)
        if "settled" in header:
            return rival_equilibrium.from_archive(path, header, arrays, game)
        if "num_agents" in header:
            return finite_equilibrium.from_archive(path, header, arrays, game)
        with reporting_damage(path):
            settings = header["game"]
            fields = _stored_fields(header, arrays)
            certificate = _stored_certificate(header)
        found = saved_game(path, settings, game)
        loaded = Equilibrium(game=found, certificate=replace(certificate, game=found), **fields)
        if not _arrays_fit(loaded):
            raise ValueError(f"{path} is damaged: its distribution or values do not fit its policy")
        if has_custom_rules(found):
            return (
                loaded if game is None else rechecked(loaded, found, "the rules given are not those it was made with")
            )
        if header.get("further_checks"):
            return loaded
        fresh = rechecked(loaded, found, "it was saved under a looser certificate")
        return replace(loaded, certificate=fresh.certificate, message=fresh.message)


AnyEquilibrium = Equilibrium | FiniteEquilibrium
"""One whose policy is a table over the agent's own state."""
Nash = AnyEquilibrium | InformedEquilibrium
"""An equilibrium of any game and size."""


def _stored_fields(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """The fields of a saved `Equilibrium`, but for its game and its certificate."""
    names = _ARRAYS + (_OPTION_ARRAYS if "options" in header["game"] else ())
    fields = {name: arrays[name].astype(float) for name in names}
    return fields | {name: header[name] for name in ("message", "method", "iterations")}


def _stored_certificate(header: dict[str, Any]) -> Certificate:
    checks: dict[str, Any] = {name: float(value) for name, value in header["certificate"].items()}
    for name, value in header.get("further_checks", {}).items():
        checks[name] = tuple(value) if isinstance(value, list) else value
    return Certificate(**checks)


def _arrays_fit(state: Equilibrium) -> bool:
    """Whether the distribution is one, and it and the values have the policy's states."""
    shape = checked_policy(state.game, state.policy).shape[:3]
    if not state.distribution.shape == state.value.shape == shape:
        return False
    return bool(state.distribution.min() >= 0 and abs(state.distribution.sum() - 1) < 1e-6)


def has_custom_rules(game: Game) -> bool:
    """Whether any of the game's rules is a function of the user's."""
    delays = (option.delay for option in game.options or ())
    return game.auction.is_custom or any(map(callable, (game.currency.redistribution, *delays)))


def rechecked(state: Equilibrium, game: Game, cause: str) -> Equilibrium:
    """The same social state, checked in `game`. `cause` says why it fails, if it passed before."""
    details: dict[str, Any] = {"method": state.method, "iterations": state.iterations, "history": state.history}
    fresh = certified(game, state.policy, state.distribution, cause=cause, **details)
    return fresh if fresh.converged or state.converged else replace(fresh, message=state.message)


def certified(
    game: Game,
    policy: Policy,
    distribution: Floats,
    *,
    method: str,
    iterations: int,
    history: Any,
    cause: str,
    deadline: float = math.inf,
) -> Equilibrium:
    """Check a social state from scratch. If it fails, the message gives the failures and their `cause`."""
    population = Population.playing(game, policy, distribution)
    with single_threaded():
        values = settled_values(population, policy, deadline)
        certificate = certificate_of(population, values)
    failures = certificate.failures()
    return Equilibrium(
        game=game,
        policy=policy,
        distribution=distribution,
        value=values.policy,
        outcomes=population.outcomes(),
        certificate=certificate,
        message=f"not certified, because {cause}: {'; '.join(failures)}" if failures else "certified",
        method=method,
        iterations=iterations,
        history=np.array(history, dtype=float).reshape(-1, 3),
        delays=population.delays() if game.options else None,
        usage=population.usage() if game.options else None,
    )
