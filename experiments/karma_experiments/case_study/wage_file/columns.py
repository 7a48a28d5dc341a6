"""Which columns hold the wages and the weights. A heading nominates a column, and its cells must bear that out."""

import re
import warnings
from typing import Literal, NamedTuple

import numpy as np

from karma_experiments.case_study.wage_file import headings
from karma_experiments.case_study.wage_file.amounts import CURRENCY, is_in_per_cent, plain, span
from karma_experiments.case_study.wage_file.layout import ColumnName, Layout, doubt, setting
from karma_experiments.case_study.wage_file.sheet import Sheet
from karma_gym.arrays import Floats

_SAMPLE = 1000
"""A column's nature is judged from this many rows."""
_ROUNDING = 0.006
"""The most by which a share that is printed in whole per cent differs from its count's share."""


class Columns(NamedTuple):
    """Places, counted from 0."""

    wage: int
    """Of the wages, the brackets or the lower edges."""
    upper: int | None
    weight: int | None
    only_edge: Literal["lower", "upper"] | None = None
    """Set if `wage` holds one edge of each bracket, and the neighbouring row gives the other."""


class _Candidate:
    """A column, with what its heading and its cells say."""

    def __init__(self, sheet: Sheet, place: int) -> None:
        self.place, self.heading = place, sheet.headings[place]
        self.cells = [row.cells[place] for row in sheet.rows[:_SAMPLE]]
        spans = [found for found in map(span, self.cells) if found]
        self.has_figures = bool(spans)
        self.has_brackets = any(found.is_bracket for found in spans)
        self.has_currency = any(CURRENCY.search(plain(text)) for text in (self.heading, *self.cells))
        self.role = headings.role(self.heading)
        if self.role in (None, "wage") and is_in_per_cent(self.cells):
            self.role = "other" if self.role else "share"
        numerals = [found.lower.numeral for found in spans if not found.is_bracket]
        counts_up = any(numerals == [str(start + step) for step in range(len(numerals))] for start in (0, 1))
        if counts_up and len(numerals) > 2 and self.role != "identifier" and headings.is_of_classes(self.heading):
            self.role = "other"
        is_unique = self.heading and sheet.headings.count(self.heading) == 1
        self.name: ColumnName = self.heading if is_unique else place + 1

    def shares(self, rows: list[int]) -> list[Floats]:
        """Its shares in these rows, for each of the two decimal marks that fits."""
        found = []
        for mark in ".,":
            try:
                amounts = [span(self.cells[row]) for row in rows]
                values = np.array([amount.lower.value(mark) for amount in amounts if amount])
            except ValueError:
                continue
            found.append(values / max(values.sum(), 1e-300))
        return found


def _listing(columns: list[_Candidate]) -> str:
    return "the columns are " + ", ".join(f"{each.place + 1} {each.heading!r}" for each in columns)


def _named(columns: list[_Candidate], key: str, name: ColumnName | None) -> _Candidate | None:
    if name is None:
        return None
    found = [each for each in columns if plain(each.heading) == plain(str(name))]
    found = found or [each for each in columns if str(each.place + 1) == str(name)]
    if len(found) != 1:
        raise ValueError(f"{setting(key, name)} must name one column, by its heading or its place; {_listing(columns)}")
    return found[0]


def _naming(column: _Candidate) -> str:
    """The line that takes a column for the wages. An edge is no wage, and its weights may be running totals."""
    if column.role not in ("lower", "upper"):
        return setting("wage_column", column.name)
    return setting(f"{column.role}_column", column.name) + "  # if each row counts only those in its own bracket"


def _wages(columns: list[_Candidate], free: list[_Candidate], layout: Layout) -> tuple[_Candidate, _Candidate | None]:
    """The column of wages or of lower edges, and that of upper edges."""
    wage = _named(columns, "wage_column", layout.wage_column)
    if wage:
        return wage, None
    edges = {}
    for edge, name in (("lower", layout.lower_column), ("upper", layout.upper_column)):
        named = _named(columns, f"{edge}_column", name)
        edges[edge] = [named] if named else [each for each in columns if each.role == edge]
    if len(edges["lower"]) == len(edges["upper"]) == 1:
        return edges["lower"][0], edges["upper"][0]
    if layout.lower_column and not edges["upper"]:
        return edges["lower"][0], None
    if layout.upper_column and not edges["lower"]:
        return edges["upper"][0], None

    wages = [each for each in free if each.role == "wage" or (each.role == "lower" and not edges["upper"])]
    wages = [each for each in wages if each.role == "wage" or headings.is_lower_limit(each.heading)]
    priced = [each for each in free if each.role is None and each.has_currency]
    for found in (
        [each for each in free if each.has_brackets and (each in wages or each in priced)],
        [each for each in wages if plain(each.heading) == "wage"],
        wages,
    ):
        if len(found) == 1 and not layout.upper_column:
            return found[0], None
        if found:
            break
    lines = [_naming(each) for each in found or free]
    cause = "more than one column could hold the wages" if found else "no column is sure to hold the wages"
    raise doubt(
        f"{cause}; {_listing(columns)}", *lines, "or, for brackets in two columns, lower_column and upper_column"
    )


def _agree(one: _Candidate, other: _Candidate, wage: _Candidate) -> bool:
    """Whether two columns give the same distribution, as counts and their percentages do."""
    rows = [row for row in range(len(one.cells)) if all(span(each.cells[row]) for each in (one, other, wage))]
    gaps = (abs(mine - its) for mine in one.shares(rows) for its in other.shares(rows))
    # In a long table all shares are small, so their gaps are summed too.
    return any(gap.max(initial=0) <= _ROUNDING and gap.sum() <= 10 * _ROUNDING for gap in gaps)


def _weights(columns: list[_Candidate], wage: _Candidate, others: list[_Candidate], is_table: bool) -> int | None:
    """The column of weights, or None if each row is sure to be one person. `others` are those with figures."""
    usable = [each for each in others if not (each.has_brackets and headings.role(each.heading) is None)]
    usable = [each for each in usable if not headings.is_cumulative(each.heading)]
    found = [each for role in ("share", "count") for each in usable if each.role == role]
    if is_table and not found:
        found = [each for each in usable if each.role == "figure" and not each.has_currency]
    has_identifier = any(each.role == "identifier" for each in columns)
    unsure = bool(found) and headings.counts_the_unknown(found[0].heading)
    # A list of names begins with their numbers.
    unsure |= has_identifier and found[:1] == columns[:1] and plain(found[0].heading) == "number"
    if found and all(_agree(found[0], each, wage) for each in found[1:]) and not (unsure and has_identifier):
        if unsure:
            line = setting("weight_column", found[0].name)
            warnings.warn(f"{found[0].heading!r} is taken to count earners; to confirm, add {line}", stacklevel=2)
        return found[0].place

    is_personal = all(each.role == "identifier" or re.fullmatch("age|year|sex", plain(each.heading)) for each in others)
    of_groups = is_table or headings.is_of_groups(wage.heading)
    if is_personal and not of_groups and (has_identifier or len(columns) == 1):
        return None
    lines = [
        setting("weight_column", each.name)
        for each in (found if len(found) > 1 else others)
        if each.role != "identifier"
    ]
    cause = (
        "the columns that could hold the weights disagree" if len(found) > 1 else "no column is sure to count people"
    )
    raise doubt(f"{cause}; {_listing(columns)}", *lines, "one_row_each = true")


def choose_columns(sheet: Sheet, layout: Layout) -> Columns:
    columns = [_Candidate(sheet, place) for place in range(len(sheet.headings))]
    columns = [each for each in columns if each.heading or any(each.cells)]
    weight = _named(columns, "weight_column", layout.weight_column)
    free = [each for each in columns if each.has_figures and each is not weight]
    wage, upper = _wages(columns, free, layout)
    if wage is weight or upper in (wage, weight or wage):
        raise ValueError(f"one column is named for two purposes; {_listing(columns)}")
    only_edge: Literal["lower", "upper"] | None = None
    if not (upper or wage.has_brackets or layout.wage_column):
        only_edge = "upper" if layout.upper_column else "lower" if layout.lower_column or wage.role == "lower" else None
    is_table = bool(upper or wage.has_brackets or only_edge)
    if weight or layout.one_row_each:
        place = weight.place if weight else None
    else:
        others = [each for each in free if each not in (wage, upper)]
        place = _weights(columns, wage, others, is_table)
    if not (is_table or layout.wage_column) and place is not None and headings.may_be_summed(wage.heading):
        line = setting("wage_column", wage.name)
        warnings.warn(f"{wage.heading!r} is taken to be what each one earns; to confirm, add {line}", stacklevel=2)
    return Columns(wage.place, upper.place if upper else None, place, only_edge)
