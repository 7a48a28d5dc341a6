"""The solver's result: a social state, its certificate, and the figures that follow from it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.economy.metrics import efficiency, gini, reference_costs
from karma_gym.files.archive import read_archive, write_archive
from karma_gym.files.atomic import PathLike
from karma_gym.game.agent_type import IDLE, WON
from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy, checked_policy, resized, saved_game
from karma_gym.nash.certificate import Certificate
from karma_gym.nash.population import Population

_ARRAYS = ("policy", "distribution", "value", "outcomes", "history")


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A stationary Nash equilibrium if `converged`, and otherwise the solver's last state."""

    game: Game
    policy: Policy
    """π, as `[type, urgency, karma, bid]`."""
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
    """Rows of (iteration, estimated exploitability, residual) along the way."""

    def __repr__(self) -> str:
        return (
            f"Equilibrium(game={self.game.name!r}, converged={self.converged}, "
            f"exploitability={self.exploitability:.2g}, mean_cost={self.mean_cost:.6g})"
        )

    @property
    def converged(self) -> bool:
        return not self.certificate.failures(self.game)

    @property
    def exploitability(self) -> float:
        return self.certificate.exploitability

    @property
    def mean_value(self) -> float:
        return float(np.vdot(self.distribution, self.value))

    @property
    def mean_cost(self) -> float:
        """The cost per agent and epoch."""
        return float(np.vdot(self.outcomes, self.game.costs))

    @property
    def access_share(self) -> float:
        """Wins per encounter."""
        return float(self.outcomes[:, WON].sum() / self.outcomes[:, :IDLE].sum())

    @property
    def efficiency(self) -> float:
        """0 at the coin toss's cost, and 1 at the ideal planner's."""
        coin_toss, planner = reference_costs(self.game, self.outcomes[:, :IDLE].sum(axis=1))
        return efficiency(self.mean_cost, coin_toss.sum(), planner.sum())

    @property
    def bid_distribution(self) -> Floats:
        """ν, the share of each bid."""
        return np.tensordot(self.distribution, self.policy, 3)

    @property
    def karma_distribution(self) -> Floats:
        return self.distribution.sum(axis=(0, 1))

    @property
    def karma_gini(self) -> float:
        return gini(np.arange(self.distribution.shape[2]), self.karma_distribution)

    def action_values(self) -> Floats:
        """Q, as `[type, urgency, karma, bid]`: the value of one bid, and then the policy. NaN if unaffordable."""
        market = Population(self.game, self.policy, self.distribution).market(*self.policy.shape[2:])
        table = resized(self.policy, *self.policy.shape[2:])
        values = []
        for dynamics in market.dynamics():
            action_values = dynamics.policy_values(dynamics.part.inward(table[dynamics.part.kind]))
            values.append(dynamics.part.outward(np.where(market.model.legal, action_values, np.nan)))
        return np.array(values)

    def save(self, path: PathLike) -> None:
        """Write an `.npz` file, atomically. It holds the game too, and needs no pickle."""
        header = {
            "game": self.game.to_dict(),
            "certificate": asdict(self.certificate),
            "message": self.message,
            "method": self.method,
            "iterations": self.iterations,
        }
        write_archive(path, "equilibrium", header, {name: getattr(self, name) for name in _ARRAYS})

    @classmethod
    def load(cls, path: PathLike, game: GameLike | None = None) -> "Equilibrium":
        """Read a saved equilibrium. Pass `game` to insist on that game, or to supply its custom rules."""
        header, arrays = read_archive(path, ("equilibrium",))
        try:
            fields: dict[str, Any] = {name: arrays[name].astype(float) for name in _ARRAYS}
            fields |= {name: header[name] for name in ("message", "method", "iterations")}
            certificate = Certificate(**{name: float(each) for name, each in header["certificate"].items()})
            settings = header["game"]
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: an entry is missing or wrong ({error})") from None
        loaded = cls(game=saved_game(path, settings, game), certificate=certificate, **fields)
        shape = checked_policy(loaded.game, loaded.policy).shape[:3]
        if not loaded.distribution.shape == loaded.value.shape == shape or not (
            loaded.distribution.min() >= 0 and abs(loaded.distribution.sum() - 1) < 1e-6
        ):
            raise ValueError(f"{path} is damaged: its distribution or values do not fit its policy")
        return loaded


def certified(
    game: Game, policy: Policy, distribution: Floats, *, method: str, iterations: int, history: Any, cause: str
) -> Equilibrium:
    """Check a social state from scratch. If it fails, the message gives the failures and their `cause`."""
    population = Population(game, policy, distribution)
    values = population.values(policy)
    certificate = Certificate(population.regret(values), population.drift(), population.mean_karma)
    failures = certificate.failures(game)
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
    )
