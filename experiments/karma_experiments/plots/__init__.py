"""Plots. Each `plot_` function draws on the matplotlib Axes that it is given."""

from karma_experiments.plots.equilibrium import (
    equilibrium_figure,
    plot_best_response,
    plot_bid_distribution,
    plot_convergence,
    plot_karma_distribution,
    plot_policy,
    plot_value,
)
from karma_experiments.plots.informed import plot_bids_by_balances
from karma_experiments.plots.options import plot_choices, plot_delays, plot_flows
from karma_experiments.plots.simulation import plot_costs, plot_encounters, plot_transitions, simulation_figure

__all__ = [
    "equilibrium_figure",
    "plot_best_response",
    "plot_bid_distribution",
    "plot_bids_by_balances",
    "plot_choices",
    "plot_convergence",
    "plot_costs",
    "plot_delays",
    "plot_encounters",
    "plot_flows",
    "plot_karma_distribution",
    "plot_policy",
    "plot_transitions",
    "plot_value",
    "simulation_figure",
]
