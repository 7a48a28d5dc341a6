"""Reading a CSV file of wage brackets, as spreadsheets in any locale save it. What is in doubt is refused."""

import csv
import io
import re
from pathlib import Path

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.files.text import read_text

_ROLES = {
    "lower": {"lower", "low", "from", "min", "minimum"},
    "upper": {"upper", "high", "to", "max", "maximum"},
    "share": {"share", "shares", "percent", "percentage", "%", "fraction", "proportion"},
    "count": {"count", "number", "households", "people", "workers", "weight"},
    "wage": {"wage", "wages", "income", "salary", "bracket"},
}
"""The words by which a column's heading is known. The first role that fits is taken."""

_DECORATION = re.compile(r"[\s$€£%'’]")
_NUMERAL = re.compile(r"\d*[.,]?\d+([.,]\d+)*([eE][+-]?\d{1,2})?")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_LAYOUT = "it needs the columns lower, upper and share, or wage and share"

Row = tuple[int, list[str]]


def _is_numeral(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(_DECORATION.sub("", cell)))


def _role(heading: str) -> str | None:
    words = set(re.findall(r"[a-z]+|%", heading.lower()))
    return next((role for role, names in _ROLES.items() if words & names), None)


def _columns(cells: list[str]) -> dict[str, int] | None:
    """The place of each role, if `cells` are headings."""
    roles = [_role(cell) for cell in cells]
    amount = "share" if "share" in roles else "count"
    for wanted in (("lower", "upper", amount), ("wage", amount)):
        if all(role in roles for role in wanted):
            if repeated := [role for role in wanted if roles.count(role) > 1]:
                raise ValueError(f"two columns could be the {repeated[0]}; keep one of them")
            return {role: roles.index(role) for role in wanted}
    return None


def _table(text: str) -> tuple[str, dict[str, int], list[Row]]:
    """The separator, the columns, and the numbered rows below the headings."""
    for separator in ";\t,|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if "".join(cells).strip()]
        for index, (_, cells) in enumerate(rows):
            if columns := _columns(cells):
                for line, below in rows[index + 1 :]:
                    if any(below[len(cells) :]):
                        raise ValueError(f"line {line} has more cells than there are headings")
                return separator, columns, rows[index + 1 :]
    raise ValueError(f"no row of headings was found; {_LAYOUT}")


def _decimal_mark(numerals: list[str], separator: str) -> str:
    """The mark that the numbers themselves show to be the decimal one."""
    marks = set()
    for numeral in numerals:
        if (found := re.findall("[.,]", numeral)) and not _EITHER_WAY.fullmatch(numeral):
            marks.add(found[-1] if found.count(found[-1]) == 1 else ",."[found[-1] == ","])
    if len(marks) > 1:
        raise ValueError("some numbers have a decimal point and others a decimal comma")
    doubtful = [numeral for numeral in numerals if _EITHER_WAY.fullmatch(numeral)]
    if not marks and doubtful and separator != ",":
        raise ValueError(
            f"{doubtful[0]} could hold a decimal mark or a thousands separator; save it without the latter"
        )
    return marks.pop() if marks else "."


def _value(line: int, cell: str, mark: str) -> float:
    numeral, grouping = _DECORATION.sub("", cell), ",."[mark == ","]
    whole = numeral.partition(mark)[0]
    if not _is_numeral(cell) or (grouping in numeral and not re.fullmatch(rf"\d{{1,3}}([{grouping}]\d{{3}})+", whole)):
        raise ValueError(f"line {line}: {cell!r} is not a number of at least 0")
    return float(numeral.replace(grouping, "").replace(mark, "."))


def _edges(line: int, cells: list[str], columns: dict[str, int]) -> list[str]:
    if "wage" in columns:
        edges = re.split(r"(?<=\d)\s*(?:-|–|to)\s*", cells[columns["wage"]], maxsplit=1)
        edges = [edges[0], edges[-1]]
    else:
        edges = [cells[columns["lower"]], cells[columns["upper"]]]
    if re.search(r"^$|\+|>|inf|over|more|above", edges[1].lower()) and not _is_numeral(edges[1]):
        raise ValueError(f"line {line}: the bracket has no upper edge; give it one, since it decides the mean wage")
    return edges


def _brackets(text: str) -> tuple[Floats, Floats, Floats]:
    separator, columns, rows = _table(text)
    amount, width = columns.get("share", columns.get("count", 0)), max(columns.values()) + 1
    entries = {}
    for line, cells in rows:
        # A total, or a note below the table, is no bracket. Were a bracket skipped, the sum would show it.
        label = next(filter(None, cells))
        is_note = sum(map(bool, cells)) == 1 and label.lstrip("#*( ")[:1].isalpha()
        if not is_note and not label.lower().startswith(("total", "sum")):
            padded = cells + [""] * width
            entries[line] = [*_edges(line, padded, columns), padded[amount]]
    if not entries:
        raise ValueError("it has no brackets below its headings")
    numerals = [_DECORATION.sub("", cell) for cells in entries.values() for cell in cells if _is_numeral(cell)]
    mark = _decimal_mark(numerals, separator)
    table = np.array([[*(_value(line, cell, mark) for cell in cells), line] for line, cells in entries.items()])
    lower, upper, shares, lines = table[np.lexsort((table[:, 1], table[:, 0]))].T

    if (wrong := (upper < lower) | (lower < np.append(0, upper[:-1]))).any():
        raise ValueError(f"line {lines[wrong][0]:.0f}: the bracket runs backwards, or overlaps another")
    total = shares.sum()
    if total == 0 or ("share" in columns and min(abs(total - 1), abs(total / 100 - 1)) > 0.0101):
        raise ValueError(f"the shares sum to {total:g}; they must sum to 1 or 100, or be headed count")
    if upper @ shares == 0:
        raise ValueError("every wage is 0")
    return lower, upper, shares


def read_brackets(path: Path) -> tuple[Floats, Floats, Floats]:
    """The lower edges, upper edges and shares of the brackets, in rising order."""
    text = read_text(path)
    try:
        return _brackets(text)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"invalid wages in {path}: {error}") from None
