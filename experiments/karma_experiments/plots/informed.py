"""Pictures of an equilibrium in which agents see the balances of others."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from karma_experiments.plots.labels import shown_states, state_label
from karma_experiments.plots.style import bulk, whole_ticks
from karma_gym.arrays import Floats
from karma_gym.nash.informed import InformedEquilibrium
from karma_gym.nash.informed.markov_equilibrium import MarkovEquilibrium


def _mean_bids(equilibrium: InformedEquilibrium, kind: int, urgency: int) -> Floats:
    """`[karma, the other's balance]`; NaN where no such state occurs."""
    bids = np.arange(equilibrium.policy.shape[-1]) // equilibrium.game.num_options
    if not isinstance(equilibrium, MarkovEquilibrium):
        shown = bulk(equilibrium.karma_distribution, 1e-2) + 1
        return equilibrium.policy[kind, urgency, :shown, :shown] @ bids
    own, richest = equilibrium.balances[:, :2].T
    totals, counts = np.zeros((2, own.max() + 1, richest.max() + 1))
    np.add.at(totals, (own, richest), equilibrium.policy[:, urgency] @ bids)
    np.add.at(counts, (own, richest), 1)
    return totals / np.where(counts > 0, counts, np.nan)


def plot_bids_by_balances(ax: Axes, equilibrium: InformedEquilibrium, *, kind: int = 0, urgency: int = -1) -> AxesImage:
    """The mean bid against the agent's balance and its rival's. Returns the heat map.

    Where every balance is seen, the second is the richest other agent's, and each state counts alike in the mean.
    """
    mean_bids = _mean_bids(equilibrium, kind, urgency)
    image = ax.imshow(mean_bids.T, origin="lower", aspect="auto", vmin=0, vmax=max(np.nanmax(mean_bids), 1))
    other = "the richest other agent's" if (equilibrium.num_agents or 0) > 2 else "the rival's"
    ax.set(xlabel="karma", ylabel=f"{other} karma")
    whole_ticks(ax.xaxis, ax.yaxis)
    return image


def draw_bids(figure: Figure, axes: list[Axes], equilibrium: InformedEquilibrium) -> None:
    """A heat map for each of the `shown_states`."""
    game = equilibrium.game
    for ax, (kind, urgency) in zip(axes, shown_states(game), strict=True):
        figure.colorbar(plot_bids_by_balances(ax, equilibrium, kind=kind, urgency=urgency), ax=ax, label="mean bid")
        ax.set_title(f"Bids, {state_label(game, kind, urgency)}")
