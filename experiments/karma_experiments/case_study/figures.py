"""The case study's figures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from karma_experiments.case_study.markets import levels
from karma_experiments.case_study.study import Case, Study
from karma_experiments.plots.labels import literal
from karma_experiments.plots.style import colour, panels, whole_ticks
from karma_gym.arrays import Floats
from karma_gym.economy.metrics import gini

_MARKETS = {"money": colour(4), "karma": colour(6)}
_GUIDE: dict[str, Any] = {"color": "#555555", "linewidth": 1}
_ACCESS = "share on the priced route"
_GROUPS = {"income": "income decile", "urgency": "urgency level"}


def travel_times(study: Study) -> Figure:
    roads, shares = study.scenario.roads, np.linspace(0, 1, 201)
    figure, (routes, mean) = panels(2, 2)
    for index, (name, times) in enumerate(zip(study.scenario.route_names, roads.times(shares), strict=True)):
        routes.plot(shares * roads.demand, times, color=colour(index), label=literal(name))
    mean.plot(shares * roads.demand, roads.mean_time(shares), color=colour(2))
    for ax, title in ((routes, "Time on each route"), (mean, "Mean time of all drivers")):
        ax.axvline(roads.wardrop_share() * roads.demand, linestyle=":", label="Wardrop equilibrium", **_GUIDE)
        ax.axvline(roads.optimal_share() * roads.demand, linestyle="--", label="system optimum", **_GUIDE)
        ax.set(title=title, xlabel="flow on the priced route (veh/h)", ylabel="minutes")
    routes.legend(fontsize="small")
    return figure


def population(study: Study) -> Figure:
    figure, (wages, urgency, value) = panels(3, 3, (3.6, 3.2))
    ranks = (np.arange(len(study.wages)) + 0.5) / len(study.wages)
    wages.plot(study.wages, ranks, color="black")
    wages.set(
        title="Wages",
        xlabel="wage an hour",
        ylabel="share who earn less",
        xlim=(0, 1.1 * np.quantile(study.wages, 0.99)),
    )
    for index, case in enumerate(study.cases):
        chances = case.markets["money"].chances
        urgency.plot(levels(chances), chances, "o-", color=colour(index), label=literal(case.name))
        hourly = np.linspace(0, 8 * study.wages.mean(), 200)
        below = np.interp(hourly[:, None] / levels(chances), study.wages, ranks) @ chances
        value.plot(hourly, below, color=colour(index))
    urgency.set(title="Urgency", xlabel="urgency level", ylabel="share of drivers")
    urgency.legend(frameon=False)
    whole_ticks(urgency.xaxis)
    value.set(title="Value of time", xlabel="wage × urgency", ylabel="share who value it less")
    return figure


def demand(study: Study) -> Figure:
    figure, axes = panels(2, 2)
    for ax, market, label, style in zip(axes, _MARKETS, ("toll", "threshold (Karma)"), ("-", ".-"), strict=True):
        for index, case in enumerate(study.cases):
            price = case.markets["money"].toll if market == "money" else case.threshold
            found = (price, case.markets[market].share)
            curve = np.array(sorted([*map(tuple, case.demand_curves[market]), found]))
            ax.plot(*curve.T, style, color=colour(index), label=literal(case.name))
            ax.plot(*found, "o", color=colour(index))
        ax.axhline(study.target, linestyle="--", label="target", **_GUIDE)
        ax.set(title=market.capitalize(), xlabel=label, ylabel=_ACCESS, ylim=(0, None))
    axes[0].legend(frameon=False)
    return figure


def _access_by(ax: Axes, case: Case, market: str, by: str) -> tuple[Floats, Floats]:
    """Draw a market's access by "income" or "urgency", and return the groups and their computed access."""
    rows = [row for row in case.commuters if (row["market"], row["by"]) == (market, by)]
    group, computed, simulated = np.array([(row["group"], row["computed"], row["simulated"]) for row in rows]).T
    ax.plot(group, computed, color=_MARKETS[market], label=market)
    ax.plot(group, simulated, ".", color=_MARKETS[market], label=f"{market}, simulated")
    ax.set(title=f"Access by {by}", xlabel=_GROUPS[by], ylabel=_ACCESS, ylim=(0, 1.03))
    return group, computed


def access(case: Case) -> Figure:
    """Access and travel time by income and by urgency, and the urgency mix on each route."""
    figure, axes = panels(6, 3, (3.6, 3.0))
    for offset, (market, shade) in zip((-0.2, 0.2), _MARKETS.items(), strict=True):
        outcome = case.markets[market]
        for column, (by, label) in enumerate(_GROUPS.items()):
            group, computed = _access_by(axes[column], case, market, by)
            axes[column + 3].plot(group, outcome.roads.mean_time(outcome.share, computed), color=shade)
            axes[column + 3].set(title=f"Travel time by {by}", xlabel=label, ylabel="minutes")
        for ax, route, mix, mean in zip(
            axes[2::3], ("priced", "free"), outcome.mixes, outcome.mean_urgencies, strict=True
        ):
            ax.bar(levels(mix) + offset, mix, 0.4, color=shade, label=f"{market}, mean {mean:.2f}")
            ax.set(title=f"Urgency on the {route} route", xlabel="urgency level", ylabel="share of its drivers")
            ax.legend(frameon=False)
    axes[1].legend(frameon=False, fontsize="small")
    whole_ticks(*(ax.xaxis for ax in axes))
    return figure


def gini_sweep(study: Study) -> Figure:
    figure, axes = panels(len(study.cases), 3, (3.6, 3.2))
    for ax, case in zip(axes, study.cases, strict=True):
        ax.plot(study.ginis, case.money_urgency, color=_MARKETS["money"], label="money, lognormal")
        own = case.markets["money"].mean_urgencies[0]
        ax.plot(gini(study.wages), own, "o", color=_MARKETS["money"], label="money, these wages")
        ax.axhline(case.markets["karma"].mean_urgencies[0], color=_MARKETS["karma"], label="karma")
        if case.crossover is not None:
            ax.axvline(case.crossover, linestyle="--", label=f"equal at {case.crossover:.3f}", **_GUIDE)
        ax.set(title=literal(case.name), xlabel="Gini of wages", ylabel="mean urgency on the priced route")
        ax.legend(fontsize="small", loc="lower left", edgecolor="none", framealpha=1)
    return figure
