"""Adaptive pacing: bid the stake over a multiplier, which rises when the agent spends more than it receives.

After Berriaud, Elokda, Jalota, Frazzoli, Pavone and Dörfler, "To Spend or to Gain: Online Learning in Repeated Karma
Auctions" (arXiv 2403.04057), of which only the abstract was read. docs/pacing.md says what is ours.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from karma_agents.bidders.agent import Agent, OnlineAgent
from karma_gym import Game, load_game
from karma_gym.arrays import Floats, Integers
from karma_gym.files.settings import Number, Settings
from karma_gym.game.loading import GameLike
from karma_gym.game.observations import Observations, own_state
from karma_gym.meanfield.kinds import stakes

_Positive = Annotated[Number, Field(gt=0)]


class PacingSettings(Settings):
    """The defaults are the tuned values. Stakes and Karma are in units of their means, so none has a scale."""

    step_size: Annotated[Number, Field(ge=0)] = 0.4
    drawdown: Annotated[Number, Field(ge=0, le=1)] = 0.025
    """The share of its balance above the mean that the agent aims to spend in an epoch, or to save if it is below."""
    first_multiplier: _Positive = 2.4
    least_multiplier: _Positive = 0.5
    greatest_multiplier: _Positive = 8.0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.least_multiplier <= self.first_multiplier <= self.greatest_multiplier:
            raise ValueError(
                f"first_multiplier = {self.first_multiplier:g}: must be from least_multiplier = "
                f"{self.least_multiplier:g} to greatest_multiplier = {self.greatest_multiplier:g}"
            )
        return self


def _relative_stakes(game: Game) -> Floats:
    """`[type, urgency]`: what a win saves, over the type's mean of that."""
    at_stake = np.maximum(stakes(game), 0)
    mean = (at_stake * game.initial_urgency).sum(axis=1, keepdims=True)
    return at_stake / np.where(mean > 0, mean, 1)


class _Pacer:
    """Its memory is `[agent, (multiplier, last balance)]`."""

    def __init__(self, game: Game, settings: PacingSettings) -> None:
        self.made_for = game
        """The scorer refuses it in any other game."""
        self._settings = settings
        self._mean_karma = game.mean_karma
        self._highest_bid = game.num_bids - 1
        self._stakes = _relative_stakes(game)

    def _updated(self, multipliers: Floats, before: Floats, karma: Integers) -> Floats:
        settings = self._settings
        net_spending = before - karma
        allowance = settings.drawdown * (karma - self._mean_karma)
        moved = multipliers + settings.step_size * (net_spending - allowance) / self._mean_karma
        return np.clip(moved, settings.least_multiplier, settings.greatest_multiplier)

    def __call__(self, observations: Observations, memory: Floats | None) -> tuple[Integers, Floats]:
        urgency, karma, types = own_state(np.asarray(observations))
        if memory is None:
            multipliers = np.full(len(karma), self._settings.first_multiplier)
        else:
            multipliers = self._updated(memory[:, 0], memory[:, 1], karma)
        wanted = np.rint(self._mean_karma * self._stakes[types, urgency] / multipliers)
        bids = np.minimum(wanted, np.minimum(karma, self._highest_bid)).astype(np.int64)
        return bids, np.column_stack([multipliers, karma])


def pacing(game: GameLike = "paper", **settings: Any) -> Agent:
    """A new pacing agent, which learns online what Karma is worth. It has memory, and is taken wherever a bidder is.

    It knows what a win saves it and the mean Karma, and sees only its observations. Games with options are refused.
    In the steady state, `score` lets its memory settle first, as the score's `burn_in` says. For the score of an
    agent that has learned nothing yet, pass `Agent(pacing(game).bidder, memory=True)`.

    Args:
        settings: `step_size`, `drawdown`, `first_multiplier`, `least_multiplier` and `greatest_multiplier`.
    """
    game = load_game(game)
    if game.options is not None:
        raise ValueError(
            "pacing cannot play a game with options: it bids what a win would save, and has no rule for choosing one"
        )
    return OnlineAgent(_Pacer(game, PacingSettings.parse(settings, "settings of pacing")), memory=True)
