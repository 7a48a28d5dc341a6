"""Playing economies from the endowment until their distribution has stopped drifting."""

from typing import NamedTuple

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.finite.sampled.play import Play
from karma_gym.nash.budget import Budget

_FIRST_EPOCHS = 32
_STANDARD_ERRORS = 3.0


class BurnIn(NamedTuple):
    epochs: int
    stationary: bool


def _window_means(play: Play, epochs: int) -> Floats:
    """`[economy, statistic]`: the mean reward, and the mean root of the balances, which falls as they spread."""
    totals = np.zeros((len(play), 2))
    for _ in range(epochs):
        transitions = play.step()
        totals[:, 0] += transitions.rewards.mean(axis=1)
        totals[:, 1] += np.sqrt(transitions.next_karma).mean(axis=1)
    return totals / epochs


def burn_in(play: Play, most_epochs: int, budget: Budget) -> BurnIn:
    """Double the epochs until the last half looks like the quarter before it, in a paired test over the economies."""
    _window_means(play, _FIRST_EPOCHS // 2)
    earlier = _window_means(play, _FIRST_EPOCHS // 2)
    epochs = _FIRST_EPOCHS
    while True:
        later = _window_means(play, epochs)
        epochs *= 2
        change = later - earlier
        noise = change.std(axis=0, ddof=1) / np.sqrt(len(change))
        stationary = bool((abs(change.mean(axis=0)) <= _STANDARD_ERRORS * noise + 1e-12).all())
        if stationary or 2 * epochs > most_epochs or budget.is_up():
            return BurnIn(epochs, stationary)
        earlier = later
