"""The suite's pictures."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from karma_experiments.plots.labels import literal
from karma_experiments.plots.style import legend_below, look_of, panels
from karma_experiments.suite.definitions import BUDGETS, Suite
from karma_experiments.suite.results import NO_STEPS, THIS_RUN, TUNED
from karma_experiments.suite.standings import median, name_of, on_track
from karma_experiments.sweeps.run_table import Entry, Group, Result, covering
from karma_gym.arrays import Floats

# Scores are drawn within this range.
_LEAST = 1e-5
_MOST = 2.0


def _look(entry: Entry) -> dict[str, Any]:
    """A user's run of a built-in learner must look unlike the stored one, so its remark counts as a setting."""
    return {**look_of(name_of(entry).replace(THIS_RUN, ", this run"))._asdict(), "markersize": 5.5}


def _percent_axis(ax: Axes, suite: Suite, measure: str) -> None:
    bound = ", a lower bound" if suite.finite else ""
    ax.set(xscale="log", xlim=(70 * _LEAST, 130 * _MOST), xlabel=f"{suite.tracks[measure]} (%{bound})")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.grid(axis="x", color="#e5e5e5")
    ax.set_axisbelow(True)


def profile(group: Group, levels: Floats) -> Floats:
    """The share of runs that score at most each level: a performance profile, as in Agarwal and others (2021)."""
    return np.mean([(scores[:, None] <= levels).mean(axis=0) for scores in group.scores], axis=0)


def profiles_figure(suite: Suite, results: Sequence[Result], measures: Sequence[str], games: Sequence[str]) -> Figure:
    """Performance profiles, for each track (down) and each budget at which a learner ran (across)."""
    used = {each.budget for each in results if each.game in games}
    budgets = [budget for budget in (*map(str, BUDGETS), TUNED) if budget in used] or [TUNED]
    levels = np.geomspace(_LEAST, _MOST, 400)
    figure, axes = panels(len(measures) * len(budgets), len(budgets), (max(4.0, 9.0 / len(budgets)), 2.9))
    for ax, (measure, budget) in zip(axes, itertools.product(measures, budgets), strict=True):
        for group in covering(on_track(results, measure), games):
            entry = group.entry
            if entry.budget in (budget, NO_STEPS):
                line = "--" if entry.budget == NO_STEPS else "-"
                shares = profile(group, levels)
                halfway = np.flatnonzero(shares >= 0.5)[:1].tolist()
                label = literal(name_of(entry))
                ax.plot(100 * levels, shares, linestyle=line, label=label, markevery=halfway, **_look(entry))
        _percent_axis(ax, suite, measure)
        ax.xaxis.label.set_fontsize("small")
        title = "tuned length" if budget == TUNED else f"{int(budget):,} agent-steps"
        ylabel = "share of runs at or below" if budget == budgets[0] else ""
        ax.set(ylim=(-0.02, 1.02), ylabel=ylabel, title=title)
    legend_below(figure, axes)
    return figure


def rounded_steps(group: Group) -> str:
    """Such as "100,000" or "16 million"."""
    nominal = group.steps if group.entry.budget == TUNED else int(group.entry.budget)
    rounded = float(f"{nominal:.2g}")
    return f"{rounded / 1e6:g} million" if rounded >= 1e6 else f"{rounded:,.0f}"


def _label(group: Group) -> str:
    name = literal(name_of(group.entry))
    return name if group.entry.budget == NO_STEPS else f"{name} ({group.description}), {rounded_steps(group)} steps"


def _one_budget_each(groups: Sequence[Group]) -> list[Group]:
    """For each method, the longest of the budgets at which it ran on the most games. Rules come last."""
    ordered = sorted(groups, key=lambda group: (len(group.by_game), group.steps))
    chosen = {group.entry.method: group for group in ordered}.values()
    return sorted(chosen, key=lambda group: (group.entry.budget == NO_STEPS, name_of(group.entry)))


def _plot_runs(ax: Axes, group: Group, heights: Floats, label: str = "") -> None:
    """A point for each run. Approximate scores are hollow."""
    values = 100 * np.clip(np.concatenate(group.scores), _LEAST, _MOST)
    hollow = np.array([result.approximate for result in group.results])
    ax.plot(values[~hollow], heights[~hollow], linestyle="", label=label, **_look(group.entry))
    ax.plot(values[hollow], heights[hollow], linestyle="", markerfacecolor="white", **_look(group.entry))


def _banded_rows(ax: Axes, labels: Sequence[str]) -> None:
    for row in range(1, len(labels), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#000000", alpha=0.04, linewidth=0)
    ax.set(yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.5, -0.5))


def games_figure(suite: Suite, results: Sequence[Result], measure: str, games: Sequence[str]) -> Figure:
    """A row for each game, with a point for each run. Each method has one budget, which the legend gives."""
    shown = _one_budget_each(on_track([each for each in results if each.game in games], measure))
    figure, (ax,) = panels(1, 1, (9.0, 1.0 + 0.5 * len(games)))
    offsets = np.linspace(-0.35, 0.35, len(shown))
    for offset, group in zip(offsets, shown, strict=True):
        rows = np.array([games.index(result.game) for result in group.results])
        _plot_runs(ax, group, rows + offset, _label(group))
    _percent_axis(ax, suite, measure)
    _banded_rows(ax, games)
    legend_below(figure, [ax])
    return figure


def methods_figure(suite: Suite, shown: Sequence[Group], measure: str) -> Figure:
    """A row for each method and budget, with a point for each run and a bar at the median over games."""
    figure, (ax,) = panels(1, 1, (9.0, 0.8 + 0.45 * len(shown)))
    for row, group in enumerate(shown):
        _plot_runs(ax, group, row + np.linspace(-0.25, 0.25, len(group.results)))
        middle = 100 * np.clip(median(group), _LEAST, _MOST)
        ax.vlines(middle, row - 0.42, row + 0.42, color="#000000", linewidth=2, zorder=3)
    _percent_axis(ax, suite, measure)
    _banded_rows(ax, [_label(group) for group in shown])
    return figure
