"""The play of some agents over the same epochs, from a loop or from a log."""

import math
from typing import Any, NamedTuple

import numpy as np

from karma_gym import Game
from karma_gym.arrays import Floats, Integers
from karma_gym.economy.metrics import fairness
from karma_gym.economy.play import PlayLoop

TAIL = 1e-4
"""An episode runs until the rest of time has this share of the discounted weight."""


class Trajectories(NamedTuple):
    """All arrays are `[epoch, agent]`."""

    types: Integers
    urgency: Integers
    karma: Integers
    actions: Integers
    """As they were played, and so affordable."""
    rewards: Floats

    def during(self, epochs: slice) -> "Trajectories":
        return Trajectories._make(each[epochs] for each in self)

    def of(self, agents: Integers) -> "Trajectories":
        return Trajectories._make(each[:, agents] for each in self)

    def discounted(self, game: Game, amounts: Floats) -> Floats:
        """`[agent]`: the discounted sum of `amounts[epoch, agent]`, whose last epoch stands for all later ones."""
        discounts = game.discounts[self.types[0]]
        weights = discounts ** np.arange(len(amounts))[:, None]
        weights[-1] /= 1 - discounts
        return (weights * amounts).sum(axis=0)


def horizon(game: Game) -> int:
    return math.ceil(math.log(TAIL) / math.log(max(game.discounts.max(), TAIL)))


def recorded(loop: PlayLoop, epochs: int) -> tuple[Trajectories, dict[str, Any]]:
    """Play on in a batch of economies. Returns their agents one after the other, and their mean fairness."""
    rows = []
    wins, encounters = np.zeros((2, *loop.economy.karma.shape), dtype=np.int64)
    for _ in range(epochs):
        actions = loop.actions()
        epoch = loop.step(actions)
        rows.append((loop.economy.types, epoch.previous_urgency, epoch.previous_karma, actions, epoch.rewards))
        wins += epoch.wins
        encounters += epoch.encounters
    play = Trajectories._make(np.reshape(each, (epochs, -1)) for each in zip(*rows, strict=True))
    costs = -play.rewards.sum(axis=0).reshape(wins.shape)
    access = np.mean(list(map(fairness, wins, encounters))) if loop.economy.game.auctioned.any() else math.nan
    return play, {
        "access_fairness": float(access),
        "cost_fairness": float(np.mean(list(map(fairness, costs, encounters)))),
    }
