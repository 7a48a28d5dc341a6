"""The panels of the paper's simulation figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from karma_experiments.plots.equilibrium import plot_karma_distribution
from karma_experiments.plots.options import plot_options
from karma_experiments.plots.style import bulk, colour, panels, whole_ticks
from karma_gym import Simulation
from karma_gym.nash.equilibrium import Nash


def _histogram(ax: Axes, values: NDArray[Any], title: str, label: str) -> None:
    # Totals come in whole multiples of a cost, and bins that ignore this would show false spikes.
    distinct = np.unique(values.round(9))
    unit = np.diff(distinct).min() if len(distinct) > 1 else 1
    width = unit * np.ceil((np.ptp(values) + unit) / unit / 25)
    edges = np.arange(distinct[0] - unit / 2, distinct[-1] + width + unit / 4, width)
    ax.hist(values, edges.tolist(), color=colour(0), edgecolor="white")
    ax.axvline(values.mean(), color=colour(1), label=f"mean {values.mean():.4g}")
    ax.set(title=title, xlabel=label, ylabel="agents", xlim=(edges[0] - 2 * width, edges[-1] + 2 * width))
    ax.legend(frameon=False)
    whole_ticks(ax.yaxis)


def plot_encounters(ax: Axes, simulation: Simulation) -> None:
    """How many auctions each agent took part in."""
    _histogram(ax, simulation.encounters, "Encounters", "encounters per agent")


def plot_costs(ax: Axes, simulation: Simulation) -> None:
    """Each agent's cost over the whole run."""
    _histogram(ax, simulation.costs, "Cumulative cost", "cost per agent")


def plot_transitions(ax: Axes, simulation: Simulation) -> AxesImage:
    """The chance of each balance after an epoch, given the balance before. Returns the heat map."""
    size = bulk(simulation.transitions.sum(axis=1))
    chances = simulation.transitions / np.maximum(simulation.transitions.sum(axis=1, keepdims=True), 1)
    shown = np.ma.masked_equal(chances[:size, :size].T, 0)
    image = ax.imshow(
        shown, origin="lower", aspect="auto", cmap="Blues", norm=LogNorm(1e-5, 1), interpolation="nearest"
    )
    ax.set(title="Balance transitions", xlabel="karma before", ylabel="karma after")
    whole_ticks(ax.xaxis, ax.yaxis)
    return image


def simulation_figure(simulation: Simulation, equilibrium: Nash | None = None) -> Figure:
    """All four panels. With `equilibrium`, its Karma distribution is drawn over the simulated one.

    With options it begins with their flows and delays and who takes which, and leaves out the encounters.
    """
    figure, axes = panels(6, 3) if simulation.game.options else panels(4, 2)
    if simulation.game.options:
        plot_options(axes[:3], simulation)
        karma = axes[3]
    else:
        plot_encounters(axes[1], simulation)
        karma = axes[0]
    plot_karma_distribution(karma, simulation)
    if equilibrium is not None:
        predicted = equilibrium.karma_distribution[: bulk(equilibrium.karma_distribution)]
        karma.plot(predicted, "k.-" if len(predicted) < 100 else "k-", linewidth=1, label="equilibrium")
        karma.set_ylim(0, 1.05 * max(predicted.max(), simulation.karma_distribution.max()))
        karma.legend(frameon=False)
    plot_costs(axes[-2], simulation)
    figure.colorbar(plot_transitions(axes[-1], simulation), ax=axes[-1], label="probability")
    return figure
