"""The three checks that make a social state an equilibrium."""

from dataclasses import dataclass

from karma_gym.game.game import Game

EXPLOITABILITY_TOLERANCE = 1e-6
"""Relative to the game's largest cost."""
DRIFT_TOLERANCE = 1e-6
MEAN_KARMA_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Certificate:
    """How far a social state is from an equilibrium, as recomputed from its arrays."""

    exploitability: float
    """Σ d (V_best - V_policy)"""
    drift: float
    """|dP - d|₁"""
    mean_karma: float

    def failures(self, game: Game) -> list[str]:
        """The checks that fail, in words."""
        checks = [
            ("exploitability", self.exploitability, EXPLOITABILITY_TOLERANCE * game.costs.max()),
            ("the distribution's drift", self.drift, DRIFT_TOLERANCE),
            ("the error in mean Karma", abs(self.mean_karma - game.mean_karma), MEAN_KARMA_TOLERANCE),
        ]
        return [f"{name} is {value:.2g}, above {limit:.2g}" for name, value, limit in checks if not value <= limit]
