"""The section that a report has for a game with options."""

from karma_experiments.output.page import Page
from karma_experiments.plots.options import plot_choices, plot_delays, plot_flows
from karma_experiments.plots.style import panels
from karma_experiments.traffic import traffic_tables
from karma_gym import Equilibrium


def add_traffic(page: Page, equilibrium: Equilibrium) -> None:
    """A game without options adds nothing."""
    if equilibrium.game.options is None:
        return
    page.section(
        "Flows and delays",
        "A flow is a share of the whole population. With no pricing, everyone takes an option of least delay. "
        "Society's optimum has the flows with the least cost to society. Both give out their places by lot.",
    )
    costs, by_option = traffic_tables(equilibrium)
    page.table(costs)
    figure, (flows, delays) = panels(2, 2)
    plot_flows(flows, equilibrium)
    plot_delays(delays, equilibrium)
    page.figure(figure, "Each option's flow and delay, with Karma, with no pricing and at society's optimum")
    page.table(by_option)
    figure, (choices,) = panels(1, 1, (10.0, 3.6))
    plot_choices(choices, equilibrium)
    page.figure(figure, "The options taken at the equilibrium, by urgency and balance")
