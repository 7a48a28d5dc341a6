"""An exploration in words, as a table, and as a page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from karma_experiments.exploration.designs import FIGURES, Design, is_numeric
from karma_experiments.exploration.results import MORE_IS_BETTER, Exploration
from karma_experiments.inputs.overrides import in_words, value_in_words
from karma_experiments.output.page import Page
from karma_experiments.output.tables import Table, number, span
from karma_experiments.output.traffic import add_traffic
from karma_experiments.plots.equilibrium import plot_population
from karma_experiments.plots.labels import literal
from karma_experiments.plots.style import colour, legend_below, panels

MOST_FIGURES = 6
MOST_LINES = 24
_LEAST_SPAN = 0.02
"""An axis covers at least this share of its values, so that rounding noise does not look like a trend."""

_HEADINGS = {
    "mean_cost": "cost",
    "efficiency": "efficiency",
    "access_share": "access",
    "karma_gini": "Karma Gini",
    "social_cost": "society's cost",
    "no_pricing_cost": "with no pricing",
    "optimum_cost": "at the best flows found",
}


def verdict(found: Exploration) -> str:
    if found.best is None:
        return f"No design is certified with a known {found.best_by}, so none is named the best."
    most = "highest" if found.best_by in MORE_IS_BETTER else "lowest"
    figure = f"{FIGURES[found.best_by]}: {found.best.figure(found.best_by):z.4f}"
    sentences = [f"The best design is {found.best}, with the {most} {figure}."]
    ties = len(found.leaders) - 1
    if ties:
        sentences.append(f"It is tied with {ties} more.")
    sentences += _doubts(found, found.best)
    doubtful = sum(not design.certified for design in found.designs)
    if doubtful:
        sentences.append(f"Not certified, and so left out: {doubtful} of {len(found.designs)}.")
    return " ".join(sentences)


def _doubts(found: Exploration, best: Design) -> list[str]:
    """What other equilibria mean for the verdict."""
    rival = found.close_rival
    sentences = [
        f"{len(design.equilibria)} equilibria were found with {design}, from {_range(found, design)}."
        for design in filter(None, (best, rival))
        if design.equilibria and len(design.equilibria) > 1
    ]
    if rival is not None:
        sentences.append(
            f"The lead over {rival} is {found.lead_over(rival):.4f}, which is less than the range of the equilibria, "
            "so it may depend on which one is played."
        )
    if any(design.equilibria and not design.equilibria.finished for design in found.designs):
        sentences.append("A search for other equilibria ran out of time.")
    return sentences


def _range(found: Exploration, design: Design) -> str:
    return span(design.range_of(found.best_by), "z.4f")


def _equilibria_cell(found: Exploration, design: Design) -> str:
    if not design.equilibria:
        return ""
    return "1" if len(design.equilibria) == 1 else f"{len(design.equilibria)}: {_range(found, design)}"


def table(found: Exploration) -> Table:
    status = dict.fromkeys(found.leaders, "tied") | dict.fromkeys(found.leaders[:1], "best")
    rows = [
        [
            *map(value_in_words, design.settings.values()),
            status.get(design, "" if design.certified else "not certified"),
            *(number(design.figure(name), "z.4f") for name in found.figures),
            _equilibria_cell(found, design),
        ]
        for design in found.designs
    ]
    header = [*found.varied, "", *(_HEADINGS[name] for name in found.figures), "equilibria found"]
    return Table(header, rows, len(found.varied) + 1)


def _split(found: Exploration) -> tuple[str, list[str]]:
    """The key along the horizontal axis, and the one that tells the lines apart, if any.

    Numbers go across before words do, and the longer list before the shorter.
    """
    across, *rest = sorted(
        found.varied,
        key=lambda key: (len(found.varied[key]) == 1, not is_numeric(found.varied[key]), -len(found.varied[key])),
    )
    return across, [key for key in rest if len(found.varied[key]) <= MOST_LINES][:1]


def _grouped(designs: Sequence[Design], keys: Sequence[str]) -> list[list[Design]]:
    """The designs that agree in `keys`."""
    groups: dict[str, list[Design]] = {}
    for design in designs:
        groups.setdefault(repr([design.settings[key] for key in keys]), []).append(design)
    return list(groups.values())


def _plot_line(ax: Axes, places: Any, line: list[Design], name: str, row: int, **style: Any) -> None:
    order = np.argsort(places)
    ax.plot(places[order], np.array([design.figure(name) for design in line])[order], marker="o", markersize=4, **style)
    for place, design in zip(places, line, strict=True):
        others = [getattr(each, name) for each in design.equilibria or () if each is not design.equilibrium]
        if others:
            ax.plot([place] * len(others), others, "o", markersize=5, color=style["color"], markerfacecolor="none")
    missing = [place for place, design in zip(places, line, strict=True) if not design.certified]
    if missing:
        heights = [0.025 + 0.035 * row] * len(missing)
        ax.plot(missing, heights, "x", color=style["color"], transform=ax.get_xaxis_transform())


def designs_figure(found: Exploration, designs: Sequence[Design]) -> Figure:
    """The figures of `designs`, which may differ only in the two keys that a plot can show."""
    across, apart = _split(found)
    values = found.varied[across]
    lines = _grouped(designs, apart)
    numeric = is_numeric(values)
    places = np.array(values if numeric else range(len(values)), dtype=float)
    ordered = len(lines) > 8 or (len(lines) > 2 and is_numeric(found.varied[apart[0]]))
    if ordered and is_numeric(found.varied[apart[0]]):
        lines.sort(key=lambda line: line[0].settings[apart[0]])
    shown = {name: label for name, label in FIGURES.items() if name in found.figures}
    figure, axes = panels(len(shown), 2, (5.0, 3.5))
    for ax, (name, label) in zip(axes, shown.items(), strict=True):
        row = 0
        for index, line in enumerate(lines):
            shade = colormaps["viridis"](0.9 * index / (len(lines) - 1)) if ordered else colour(index)
            words = literal(in_words({key: line[0].settings[key] for key in apart})) if apart else None
            _plot_line(ax, places, line, name, row, color=shade, label=words, linestyle="-" if numeric else "none")
            row += not all(design.certified for design in line)
        leaders = [design for design in found.leaders if design in designs]
        if leaders:
            points = [(places[values.index(each.settings[across])], each.figure(name)) for each in leaders]
            ax.plot(*np.array(points).T, "*", color="black", markerfacecolor="none", markersize=17, label="best")
        low, high = ax.get_ylim()
        lack = max(_LEAST_SPAN * max(abs(low), abs(high)) - (high - low), 0)
        ax.set_ylim(low - lack / 2 - 0.04 * row * (high - low + lack), high + lack / 2)
        ax.set(title=label, xlabel=literal(across))
        if any(len(design.equilibria or ()) > 1 for design in designs):
            ax.plot([], [], "o", markersize=5, color="#555555", markerfacecolor="none", label="another equilibrium")
        if row:
            ax.plot([], [], "x", color="#555555", label="not certified")
        if not numeric:
            ax.set_xticks(
                places, [literal(value_in_words(value), 18) for value in values], rotation=30 * (len(values) > 4)
            )
            ax.set_xlim(-0.5, len(values) - 0.5)
    if axes[0].get_legend_handles_labels()[0]:
        legend_below(figure, axes[:1])
    return figure


def _add_figures(page: Page, found: Exploration) -> None:
    across, apart = _split(found)
    fixed = [key for key in found.varied if key not in (across, *apart)]
    groups = sorted(_grouped(found.designs, fixed), key=lambda group: found.best not in group)
    for group in groups[:MOST_FIGURES]:
        if fixed:
            page.text(f"With {in_words({key: group[0].settings[key] for key in fixed})}:")
        page.figure(designs_figure(found, group), f"The designs' figures against {across}")
    if len(groups) > MOST_FIGURES:
        page.text(f"These are {MOST_FIGURES} of {len(groups)} such figures. The table has every design.")


def report(found: Exploration) -> Page:
    page = Page(f"Designs around {found.game.name or 'your game'}")
    page.text(found.game.description or "")
    page.text(verdict(found))
    page.section(
        "The designs compared",
        "Each point is a certified equilibrium of an infinite population; a game may have others. Efficiency is 0 for "
        "the coin toss and 1 for the ideal planner. Where designs differ in their costs or in how scarce the resource "
        "is, it is a fairer measure of the mechanism than cost.",
    )
    _add_figures(page, found)
    if found.best and found.best.equilibrium:
        page.section("The best design", str(found.best))
        figure, axes = panels(2, 2)
        plot_population(axes, found.best.equilibrium)
        page.figure(figure, "The population of the best design")
        add_traffic(page, found.best.equilibrium)
    page.section(
        "Every design",
        f"The last column is for the designs that were searched for other equilibria, and gives their range in "
        f"{FIGURES[found.best_by]}. A search may miss some.",
    )
    page.table(table(found))
    failures = {str(design): design.message for design in found.designs if not design.certified}
    page.reasons("Not certified", failures, subject="design")
    return page
