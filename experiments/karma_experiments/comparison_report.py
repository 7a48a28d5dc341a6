"""The HTML report of a comparison."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from karma_agents.scores import FAIRNESS_AGENTS, FAIRNESS_EPOCHS
from karma_experiments.output.page import Page
from karma_experiments.output.tables import Table, number
from karma_experiments.plots.equilibrium import plot_bid_distribution, plot_karma_distribution
from karma_experiments.plots.learning import MEASURES, Curve, plot_curves, policies_figure
from karma_experiments.plots.style import panels

if TYPE_CHECKING:
    from karma_experiments.comparison import Comparison

_POLICIES_ACROSS = 4


def _curves_figure(comparison: "Comparison") -> Figure:
    learners = [bidder for bidder in comparison.given if bidder.curve]
    measures = [name for name in MEASURES if all(name in bidder.curve[0] for bidder in learners)]
    scores = {bidder.name: bidder.score for bidder in comparison.ranking}
    figure, axes = panels(len(measures), 3, (7.5, 4.0) if len(measures) == 1 else (3.9, 3.6))
    for ax, measure in zip(axes, measures, strict=True):
        curves = {
            bidder.name: Curve(*np.array([(row["steps"], row[measure]) for row in bidder.curve]).T)
            for bidder in learners
        }
        references = ["halving"] if measure.startswith("relative") else ["halving", "nash"]
        plot_curves(ax, measure, curves, {name: getattr(scores[name], measure) for name in references})
    axes[-1].legend(frameon=False)
    return figure


def _population_table(comparison: "Comparison") -> Table:
    fields = ("mean_cost", "efficiency", "access_fairness", "cost_fairness")
    results = {bidder.name: bidder.score for bidder in comparison.ranking} | {
        f"{name} (no Karma)": metrics for name, metrics in comparison.allocations.items()
    }
    rows = [[name, *(number(getattr(each, field), "z.4f") for field in fields)] for name, each in results.items()]
    return Table(["everyone plays", "cost per epoch", "efficiency", "fairness of access", "fairness of cost"], rows)


def report(comparison: "Comparison") -> Page:
    nash, game = comparison.nash, comparison.nash.game
    page = Page(f"Bidders against Nash: {game.name or 'your game'}")
    page.text(game.description or "")
    page.section(
        "Ranking",
        "Regret is what one agent loses against its best response while everyone else plays Nash. "
        "Exploitability is what one agent could gain if everyone played this way. Both are exact, and relative "
        "to the mean value. A tilde marks a policy whose population has no stationary distribution.",
    )
    page.table(comparison.table())
    if any(bidder.curve for bidder in comparison.given):
        page.section("Learning", "Snapshots are scored after training. The ranking uses the last one.")
        page.figure(_curves_figure(comparison), "Scores over the steps of training")

    page.section("Policies", "Near-equal bids can differ in the picture and cost almost nothing.")
    for first in range(0, max(len(comparison.given), 1), _POLICIES_ACROSS):
        shown = {bidder.name: bidder.policy for bidder in comparison.given[first : first + _POLICIES_ACROSS]}
        page.figure(policies_figure(nash, {"nash": nash.policy} | shown), "Heat maps of bids by balance")

    page.section("The equilibrium", f"It is certified, with exploitability {nash.exploitability:.1e}.")
    figure, (karma, bids) = panels(2, 2)
    plot_karma_distribution(karma, nash)
    plot_bid_distribution(bids, nash)
    page.figure(figure, "The Karma distribution and the bid distribution at the equilibrium")

    page.section(
        "Whole populations",
        "Efficiency is 0 for the coin toss and 1 for the ideal planner. Fairness is one minus a Gini coefficient "
        f"across agents. It and the rows with no Karma are simulated, with {FAIRNESS_AGENTS:,} agents "
        f"for {FAIRNESS_EPOCHS} epochs.",
    )
    page.table(_population_table(comparison))
    return page
