"""From a table's rows to brackets that rise, touch and end, with an account of what was taken."""

import csv
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from karma_experiments.case_study.wage_file import headings
from karma_experiments.case_study.wage_file.amounts import is_in_per_cent, plain
from karma_experiments.case_study.wage_file.columns import Columns, choose_columns
from karma_experiments.case_study.wage_file.entries import WageEntry, decimal_mark, entries_of
from karma_experiments.case_study.wage_file.layout import Layout, doubt, setting
from karma_experiments.case_study.wage_file.sheet import Sheet, find_sheet
from karma_gym.arrays import Floats
from karma_gym.files.text import read_text

_ROUNDING = 0.0101
"""How far, relatively, rounded figures may sum from their total."""
_HIGHEST_MEAN = 1e10
"""No currency has yearly wages as high as this."""
_FEWEST_RISING = 4
"""Running totals rise with the wage in every row. The counts of a real population do not, over this many rows."""


class Brackets(NamedTuple):
    """In rising order. A single wage has equal edges."""

    lower: Floats
    upper: Floats
    shares: Floats
    """They sum to 1."""
    account: str
    """Which columns and rows were taken, and what was made of them."""


def _values(entry: WageEntry, mark: str) -> tuple[float, float, float]:
    """The edges and the weight. An open top is infinite, and what the row lacks is 0."""
    try:
        weight = entry.weight.value(mark) if entry.weight else 0.0
        if not entry.wages:
            return 0.0, 0.0, weight
        first, last, _ = entry.wages
        lower, upper = first.value(mark), last.value(mark) if last else np.inf
    except ValueError as error:
        raise ValueError(f"line {entry.line}: {error}") from None
    # In "15-40k", the k is for both.
    if last and first.scale == 1 and lower * last.scale <= upper:
        lower *= last.scale
    return lower, upper, weight


def _check_sums(entries: list[WageEntry], table: Floats, is_share: bool, layout: Layout) -> None:
    """A missing row, or one that sums up others, shows in the total."""
    kinds, weights = np.array([entry.kind for entry in entries]), table[:, 2]
    taken = kinds == "wages"
    sums = (weights[taken].sum(), weights[kinds != "total"].sum())
    if is_share:
        if min(abs(each / whole - 1) for each in sums for whole in (1, 100)) > _ROUNDING:
            raise ValueError(f"the shares sum to {sums[0]:g}; they must sum to 1 or 100, or be headed count")
        return
    for index in np.flatnonzero((kinds == "total") & (weights > 0)):
        if min(abs(each / weights[index] - 1) for each in sums) > _ROUNDING:
            entry = entries[index]
            raise doubt(
                f"line {entry.line}: the total is {weights[index]:,.10g}, but the rows sum to {sums[0]:,.10g}",
                setting("skip", [*layout.skip, entry.label]) + "  # if no row is missing or counted twice",
            )
    wages, rows = table[:, 0], np.flatnonzero(taken)
    for index in rows[[0, -1]] if len(rows) > 2 else ():
        is_half = abs(2 * weights[index] - sums[0]) <= 1e-3 * sums[0]
        is_mean = abs(wages[index] * sums[0] - wages @ weights) <= 1e-3 * (wages @ weights)
        entry = entries[index]
        if is_half and is_mean and entry.label:
            raise doubt(
                f"line {entry.line}: {entry.label!r} has the weight and the mean wage of all the other rows together",
                setting("skip", [*layout.skip, entry.label]),
            )


def _join(lower: Floats, upper: Floats) -> None:
    """Make one edge of 39,999 and 40,000, of 1,000 and 1,001, and of 9.99 and 10, in place."""
    gaps, wide = lower[1:] - upper[:-1], upper > lower
    for step in (1, 0.1, 0.01):
        touch = np.isclose(gaps, step) & wide[1:] & wide[:-1]
        upwards = touch & ((upper[:-1] / step).round() % 5 != 0)
        upper[:-1][upwards] = lower[1:][upwards]
        lower[1:][touch] = upper[:-1][touch]
        if upwards.any() and wide[-1] and np.isfinite(upper[-1]) and round(upper[-1] / step) % 10 == 9:
            upper[-1] += step


def _top_edge(lower: Floats, upper: Floats, shares: Floats, line: float, layout: Layout) -> float:
    """Where the open bracket ends. Its wages are spread evenly, so the overall mean fixes that."""
    least = (lower + upper)[:-1] / 2 @ shares[:-1] + lower[-1] * shares[-1]
    if layout.top_edge is not None:
        if layout.top_edge < lower[-1]:
            raise ValueError(f"top_edge = {layout.top_edge:,.10g} is below the last bracket, from {lower[-1]:,.10g}")
        return layout.top_edge
    if shares[-1] == 0:
        return lower[-1]
    if layout.mean is None:
        raise doubt(
            f"line {line:.0f}: the bracket has no upper edge, which decides the mean wage",
            f"top_edge = ...  # where it ends, above {lower[-1]:.10g}",
            f"mean = ...  # the mean of all the wages, above {least:.6g}",
        )
    if layout.mean < least:
        raise ValueError(f"mean = {layout.mean:,.10g} is too low: these brackets have a mean of at least {least:,.6g}")
    return lower[-1] + 2 * (layout.mean - least) / shares[-1]


def _what_was_taken(sheet: Sheet, columns: Columns, entries: list[WageEntry]) -> list[str]:
    wage, upper, weight = (None if place is None else repr(sheet.headings[place]) for place in columns[:3])
    source = (
        f"brackets from {wage} to {upper}"
        if upper
        else f"{f'{columns.only_edge} edges' if columns.only_edge else 'wages'} from {wage}"
    )
    others = [entry for entry in entries if entry.kind != "wages"]
    rows = len(entries) - len(others)
    parts = [
        f"{rows:,} row{'s' * (rows > 1)}, with {source}",
        f"weights from {weight}" if weight else "one person a row",
    ]
    if others:
        named = ", ".join(f"{entry.label!r} (line {entry.line})" for entry in others[:5])
        parts.append(f"left out {named}" + (f" and {len(others) - 5:,} more" if len(others) > 5 else ""))
    return parts


def _warn_of_strays(sheet: Sheet, columns: Columns, taken: list[WageEntry], highest: float, layout: Layout) -> None:
    """Rows that read as wages, but that are likely not meant to count."""
    lines = {entry.line for entry in taken}
    rows = [row.cells for row in sheet.rows if row.line in lines]
    code = f"{highest:.0f}"
    if re.fullmatch(r"9{4,}[89]", code) and any(row[columns.wage] == code for row in rows):
        line = setting("skip", [*layout.skip, code])
        warnings.warn(f"{code} is taken as a wage; if it stands for a missing one, add {line}", stacklevel=2)
    for place, heading in enumerate(sheet.headings):
        if plain(heading) not in ("year", "jahr", "annee"):
            continue
        years = sorted({row[place] for row in rows})
        if len(years) > 1:
            line = setting("skip", [*layout.skip, *years[:-1]])
            warnings.warn(f"{len(years)} years are pooled; to keep {years[-1]} alone, add {line}", stacklevel=2)


def _warn_of_totals(sheet: Sheet, columns: Columns, wages: Floats, weights: Floats, layout: Layout) -> None:
    """Figures that sum over a group, or over all rows so far, though their headings do not say so."""
    if columns.weight is None:
        return
    wage, weight = sheet.headings[columns.wage], sheet.headings[columns.weight]
    if not layout.wage_column and np.average(wages, weights=weights) > _HIGHEST_MEAN:
        raise doubt(
            f"{wage!r} is too high for one person, and looks like the total of a group. Give each group's mean instead",
            setting("wage_column", wage) + "  # if it is what each one earns",
        )
    rising = len(weights) >= _FEWEST_RISING and (np.diff(weights) > 0).all()
    if rising and not layout.weight_column and headings.role(weight) != "share":
        line = setting("weight_column", weight)
        message = f"{weight!r} rises with every wage, as running totals do; if each row counts only its own, add {line}"
        warnings.warn(message, stacklevel=2)


def _brackets_of(sheet: Sheet, columns: Columns, layout: Layout) -> Brackets:
    entries = entries_of(sheet, columns, layout)
    taken = [index for index, entry in enumerate(entries) if entry.kind == "wages"]
    if not taken:
        raise ValueError("it has no wages below its headings")
    mark = layout.decimal_mark or decimal_mark(entries, sheet, columns)
    table = np.array([(*_values(entry, mark), entry.line) for entry in entries])
    order = np.array(taken)[np.lexsort((table[taken, 1], table[taken, 0]))]
    account = _what_was_taken(sheet, columns, entries)

    if columns.weight is not None:
        heading = sheet.headings[columns.weight]
        if headings.is_cumulative(heading):
            table[order, 2] = np.diff(table[order, 2], prepend=0)
            if (table[order, 2] < 0).any():
                raise ValueError(f"{heading!r} must rise with the wage, since it is cumulative")
            account.append("the weights are cumulative")
        is_share = headings.role(heading) == "share" or is_in_per_cent(sheet.column(columns.weight))
        _check_sums(entries, table, is_share, layout)

    lower, upper, weights, lines = table[order].T
    if columns.only_edge == "lower":
        upper = np.append(lower[1:], np.inf)
    elif columns.only_edge == "upper":
        lower = np.append(0, upper[:-1])
    overlapping = lower < np.append(0, upper[:-1])
    repeated = bool(columns.only_edge) & (upper == lower) & (upper > 0)
    wrong = (upper < lower) | overlapping | repeated
    if wrong.any():
        raise ValueError(
            f"line {lines[wrong][0]:.0f}: the bracket runs backwards, or overlaps another; leave out subtotals, "
            'and other years or places, with skip = ["a cell of such a row"] under [wages] in the scenario'
        )
    if weights.sum() == 0 or not upper[weights > 0].any():
        raise ValueError("every weight is 0" if weights.sum() == 0 else "every wage is 0")
    _warn_of_strays(sheet, columns, [entries[index] for index in taken], upper[-1], layout)
    _warn_of_totals(sheet, columns, lower, weights, layout)
    _join(lower, upper)
    gaps = np.flatnonzero((lower[1:] > upper[:-1]) & (upper > lower)[1:] & (upper > lower)[:-1])
    if gaps.size:
        account.append(f"nobody earns between {upper[gaps[0]]:,.10g} and {lower[gaps[0] + 1]:,.10g}")
    has_suffixes = any(entry.wages and (entry.wages.upper or entry.wages.lower).scale > 1 for entry in entries)
    if headings.is_in_thousands(sheet.headings[columns.wage]) and not has_suffixes:
        lower, upper = 1000 * lower, 1000 * upper
        account.append("the wages are in thousands")

    shares = weights / weights.sum()
    if np.isinf(upper[-1]):
        upper[-1] = _top_edge(lower, upper, shares, lines[-1], layout)
        account.append(f"the last bracket ends at {upper[-1]:,.6g}")
    elif layout.top_edge or layout.mean:
        raise ValueError(f"{'mean' if layout.mean else 'top_edge'} is for an open last bracket, and it has none")
    return Brackets(lower, upper, shares, "; ".join(account))


def read_brackets(path: Path, layout: Layout | None = None) -> Brackets:
    text, layout = read_text(path), layout or Layout()
    try:
        sheet = find_sheet(text, layout)
        return _brackets_of(sheet, choose_columns(sheet, layout), layout)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"invalid wages in {path}: {error}") from None
