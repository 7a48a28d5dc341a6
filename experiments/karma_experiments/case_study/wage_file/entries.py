"""What each row of a wage table is: wages with a weight, a total, or something to leave out."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from karma_experiments.case_study.wage_file.amounts import ZERO, Span, WrittenAmount, marks_shown, plain, span
from karma_experiments.case_study.wage_file.columns import Columns
from karma_experiments.case_study.wage_file.layout import Layout, doubt, setting
from karma_experiments.case_study.wage_file.sheet import Sheet, SheetRow

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|all|overall|insgesamt|gesamt|zusammen|ensemble|tous)\b")
_SUMMARY = re.compile(r"(sub-?total|median|mean|average|durchschnitt\w*|moyenne|mediane)\b")
_UNKNOWN = re.compile(r"not (stated|applicable|reported|known)|unknown|(ohne|keine) angaben?|non (declare|renseigne)")
_OPEN = re.compile(r"|\W+|inf(inity)?|((and|or|und|et|ou) )?(over|more|above|up|mehr|plus)")


class WageEntry(NamedTuple):
    line: int
    label: str
    """The row's first words, if it has any."""
    kind: Literal["wages", "total", "left out"]
    wages: Span | None
    weight: WrittenAmount | None


def _amount(cell: str) -> WrittenAmount | None:
    found = span(cell)
    return found.lower if found and not found.is_bracket else None


def _wages(row: SheetRow, columns: Columns) -> Span | None:
    cell = row.cells[columns.wage]
    if columns.upper is None:
        return span(cell)
    lower, upper = _amount(cell), _amount(row.cells[columns.upper])
    if lower and not upper and _OPEN.fullmatch(plain(row.cells[columns.upper])):
        return Span(lower, None, True)
    if upper and plain(cell) in ("", "under", "less than", "unter", "moins de"):
        return Span(ZERO, upper, True)
    return Span(lower, upper, True) if lower and upper else None


def _entry(row: SheetRow, columns: Columns, labels: list[int], layout: Layout) -> WageEntry | None:
    wages, weight_cell = _wages(row, columns), "1" if columns.weight is None else row.cells[columns.weight]
    weight = ZERO if plain(weight_cell) == "-" else _amount(weight_cell)
    candidates = (row.cells[place] for place in labels)
    label = next((cell for cell in candidates if cell and not span(cell)), "")
    others = (cell for place, cell in enumerate(row.cells) if place != columns.weight)
    is_skipped = layout.skip and {*map(plain, layout.skip)} & {*map(plain, others)}
    words = plain(label)
    if is_skipped or (not wages and _UNKNOWN.fullmatch(words)):
        return WageEntry(row.line, label or row.cells[columns.wage], "left out", None, weight)
    total = _TOTAL.match(words)
    if total:
        # "Total Energies" with a wage is an employer. Whether such a row sums the others is checked later.
        if not wages or not words[total.end() :].strip(":"):
            is_sum = columns.weight is not None and not weight_cell.endswith("%")
            return WageEntry(row.line, label, "total", None, weight if is_sum else None)
    elif _SUMMARY.match(words) and not (wages and weight and columns.weight is not None):
        return WageEntry(row.line, label, "left out", None, None)
    if wages and weight:
        return WageEntry(row.line, label, "wages", wages, weight)
    if columns.weight is not None and not any(span(cell) for cell in row.cells) and not weight_cell:
        return None
    edges = [row.cells[place] for place in (columns.wage, columns.upper) if place is not None]
    fault = weight_cell if wages else next((cell for cell in edges if not _amount(cell)), edges[0])
    raise doubt(
        f"line {row.line}: {fault!r} is not a number of at least 0{'' if wages else ', or a bracket'}",
        setting("skip", [*layout.skip, edges[0] if wages else fault]) + "  # to leave such rows out",
    )


def entries_of(sheet: Sheet, columns: Columns, layout: Layout) -> list[WageEntry]:
    skipped = {*map(plain, layout.skip)}
    unused = skipped and skipped - {plain(cell) for row in sheet.rows for cell in row.cells}
    if unused:
        raise ValueError(f"skip names {min(unused)!r}, which is in no row")
    # A column that says the same all the way down, such as the year or "Total" for both sexes, labels no row.
    labels = [place for place in range(len(sheet.headings)) if len({*sheet.column(place)}) > 1 or len(sheet.rows) == 1]
    labels = [place for place in (columns.wage, *labels) if place != columns.weight]
    entries = (_entry(row, columns, labels, layout) for row in sheet.rows)
    return [entry for entry in entries if entry]


def _amounts(entry: WageEntry) -> Iterator[WrittenAmount]:
    return filter(None, (*(entry.wages or ())[:2], entry.weight))


def decimal_mark(entries: list[WageEntry], sheet: Sheet, columns: Columns) -> str:
    """The mark that the file shows to be the decimal one."""
    amounts = {amount: entry.line for entry in reversed(entries) for amount in _amounts(entry)}
    marks = marks_shown(amounts)
    if len(marks) > 1:
        raise ValueError("some numbers have a decimal point and others a decimal comma")
    doubtful = sorted((line, amount.numeral) for amount, line in amounts.items() if amount.in_doubt)
    if marks or not doubtful:
        return marks.pop() if marks else "."
    # Nobody writes the edges of a bracket such as "15.000 to 40.000" with three decimals.
    brackets = [entry.wages for entry in entries if entry.wages and entry.wages.is_bracket and columns.upper is None]
    edges = [edge.numeral for each in brackets for edge in (each.lower, each.upper) if edge and edge.in_doubt]
    grouping = {edge[-4] for edge in edges if edge.endswith(("00", "99"))}
    if grouping:
        return ",."["," in grouping]
    if any(re.search(r"[$£] ?\d{1,3},\d{3}", cell) for cell in sheet.column(columns.wage)):
        return "."
    # Commas as separators go with decimal points, unless 1.200 stands among numbers such as 800.
    padded = any(re.fullmatch(r"\d+\.\d\d0", numeral) for _, numeral in doubtful)
    if sheet.separator == "," and not (padded and any(re.fullmatch(r"[1-9]\d\d", each.numeral) for each in amounts)):
        return "."
    line, numeral = doubtful[0]
    raise doubt(
        f"line {line}: {numeral} could hold a decimal mark or a thousands separator",
        setting("decimal_mark", ",."[numeral[-4] == ","]) + f"  # if it is {numeral[:-4]}{numeral[-3:]}",
        setting("decimal_mark", numeral[-4]) + "  # if it has three decimals",
    )
