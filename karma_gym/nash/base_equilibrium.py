"""What every scored population and every equilibrium has, whatever the size of its economy."""

import reprlib
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats, relative
from karma_gym.economy.checks import whole_numbers
from karma_gym.game.game import Game
from karma_gym.game.observations import TYPE, ObservationLayout, own_state, table_chances
from karma_gym.game.policy import Policy


class ScoredPopulation:
    """The figures that follow from a population's distribution, mean value and exploitability."""

    distribution: Floats

    if TYPE_CHECKING:  # A subclass may have these as fields, which a real property would give a default.

        @property
        def exploitability(self) -> float: ...
        @property
        def mean_value(self) -> float: ...

    @property
    def relative_exploitability(self) -> float:
        """The exploitability, divided by the size of the mean value."""
        return relative(self.exploitability, self.mean_value)

    @property
    def karma_distribution(self) -> Floats:
        return self.distribution.sum(axis=(0, 1))


class BaseEquilibrium(ScoredPopulation):
    """A policy table for `game`, with the distribution of states that it keeps in place."""

    game: Game
    policy: Policy

    if TYPE_CHECKING:

        @property
        def num_agents(self) -> int | None: ...

    def probabilities(self, observations: ArrayLike) -> Floats:
        """The chance of each action of the environments, `[n, game.num_actions]`, for observations `[n, column]`.

        One observation gives one row. A balance past the table's last row uses the last row, and a bid is clipped
        to the balance and to the action space.
        """
        return table_chances(self.game, self.policy, checked_observations(self.game, observations, self.num_agents))


def checked_observations(game: Game, observations: ArrayLike, num_agents: int | None = None) -> Floats:
    """The observations as an array, or an error that says why they are none of `game`."""
    columns = ObservationLayout(game, num_agents)
    names = columns.names
    layout = f"[n, {len(names)}], whose columns are {', '.join(names)}"
    try:
        array = np.asarray(observations, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"observations = {reprlib.repr(observations)}: must be an array {layout}") from None
    if array.shape[-1:] != (len(names),):
        raise ValueError(f"observations has shape {array.shape}; this game needs {layout}")
    state = own_state(whole_numbers("observations", array[..., : TYPE + 1], None))
    for name, values, count in (("urgency", state.urgency, game.num_urgencies), ("type", state.types, game.num_types)):
        if values.max(initial=0) >= count:
            raise ValueError(f"observations holds the {name} {values.max()}; in this game it is from 0 to {count - 1}")
    further = array[..., TYPE + 1 :]
    bad = ~(np.isfinite(further) & (further >= columns.low[TYPE + 1 :]) & (further == np.floor(further)))
    if bad.any():
        place = TYPE + 1 + np.argwhere(bad)[0, -1]
        raise ValueError(
            f"observations holds the {names[place]} {further[bad][0]:g}; "
            f"it must be a whole number of at least {columns.low[place]:.0f}"
        )
    return array
