"""Finding the table in a CSV file: its separator, its headings, and the rows below them."""

import csv
import io
import itertools
import re
from typing import NamedTuple

from karma_experiments.case_study.wage_file.amounts import plain, span
from karma_experiments.case_study.wage_file.headings import role
from karma_experiments.case_study.wage_file.layout import Layout

_SEPARATORS = ";\t,|"
_ONE_COLUMN = "\x1f"
"""A separator that no file has."""
_FIRST_ROWS = 200
"""The headings are sought among these."""
_UNITS = re.compile(r"(in )?(1[ .,']?000)? ?(%|eur|euro|€|chf|anzahl|prozent)?")


class SheetRow(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    separator: str
    headings: list[str]
    rows: list[SheetRow]
    """Each is as wide as the headings. Notes are left out."""

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]


def _rows(text: str, separator: str, most: int | None = None) -> list[SheetRow]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = (SheetRow(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if "".join(cells).strip())
    return list(itertools.islice(rows, most))


def _filled(row: SheetRow) -> list[str]:
    return [cell for cell in row.cells if cell]


def _has_figures(row: SheetRow) -> bool:
    """A year beside a heading is a heading too."""
    figures = [cell for cell in row.cells if span(cell)]
    only_years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in figures)
    return bool(figures) and not (only_years and "wage" in map(role, row.cells))


def _is_note(row: SheetRow) -> bool:
    """A line of prose, which a comma may have cut into cells. A spreadsheet's #DIV/0! is none."""
    first, *others = _filled(row)
    if re.match(r"(#(?!\S+$)|©|(sources?|notes?|quellen?|champ|lecture|stand) ?:)", plain(first)):
        return True
    return not others and not span(first) and not re.fullmatch(r"[\W\d]*\d[\W\d]*\w?", first)


def _heading_row(rows: list[SheetRow], width: int, named: set[str]) -> int | None:
    """The first row of at least `width` headings that has figures below it. One with a known heading wins."""
    kept = [(index, row) for index, row in enumerate(rows) if len(_filled(row)) >= width or _has_figures(row)]
    found = [
        index
        for (index, row), (_, below) in itertools.pairwise(kept)
        if not _has_figures(row) and _has_figures(below) and len(below.cells) >= width
    ]
    known = (index for index in found if any(role(cell) or plain(cell) in named for cell in rows[index].cells))
    return next(known, found[0] if found else None)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    return [" ".join(f"{one} {other}".split()) for one, other in itertools.zip_longest(upper, lower, fillvalue="")]


def _headings(rows: list[SheetRow], index: int) -> list[str]:
    """The row above counts too if it spans columns, or if this row holds only units or sub-headings."""
    lower, upper = rows[index], rows[index - 1]
    above = _filled(upper)
    if upper.line == lower.line - 1 and len(above) > 1 and len(upper.cells) == len(lower.cells):
        spans = len({*above}) < len(above) or not all(upper.cells[: len(above)])
        is_partial = not lower.cells[0] or not {"wage", "lower"} & {*map(role, lower.cells)}
        if (spans or is_partial) and not _has_figures(upper):
            return _joined(upper.cells, lower.cells)
    return _joined([], lower.cells)


def _is_units(row: SheetRow) -> bool:
    """Such as "EUR;1 000;%", which looks like figures."""
    return not span(row.cells[0]) and all(_UNITS.fullmatch(plain(cell)) for cell in row.cells)


def find_sheet(text: str, layout: Layout) -> Sheet:
    named = {plain(str(name)) for name in (layout.wage_column, layout.lower_column, layout.weight_column) if name}
    for separator in _SEPARATORS + _ONE_COLUMN:
        first_rows, alone = _rows(text, separator, _FIRST_ROWS), separator == _ONE_COLUMN
        index = _heading_row(first_rows, 1 if alone else 2, named)
        if index is not None and not (alone and {*first_rows[index].cells[0]} & {*_SEPARATORS}):
            break
    else:
        raise ValueError("no row of headings with figures below it was found; begin with a row such as wage,share")
    headings, rows = _headings(first_rows, index), []
    body = _rows(text, separator)[index + 1 :]
    if _is_units(body[0]):
        headings = _joined(headings, body.pop(0).cells)
    last_figures = max((row.line for row in body if alone and _has_figures(row)), default=0)
    for line, cells in body:
        # In a single column, one word, or words among the figures, are a missing value and no note.
        row = SheetRow(line, cells)
        if _is_note(row) and line > last_figures and not (alone and cells[0].isalpha()):
            continue
        if any(cells[len(headings) :]) and _has_figures(row):
            raise ValueError(f"line {line} has more cells than there are headings; quote a cell that holds a comma")
        rows.append(SheetRow(line, (cells + [""] * len(headings))[: len(headings)]))
    return Sheet(separator, headings, rows)
