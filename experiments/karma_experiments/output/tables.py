"""Tables of formatted text, which the terminal and the HTML pages both show."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    """How many columns hold words. The rest hold numbers, and are aligned right."""
    footnote: str = ""


def table_of(rows: Iterable[Mapping[str, str]], labels: int = 1, notes: Iterable[str] = ()) -> Table:
    """From rows that give each cell under its heading. A cell that a row lacks is a dash."""
    rows = list(rows)
    header = list(dict.fromkeys(heading for row in rows for heading in row))
    return Table(header, [[row.get(heading, "-") for heading in header] for row in rows], labels, " ".join(notes))


def number(value: float | None, form: str = ".4g") -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def span(ends: tuple[float, float], form: str) -> str:
    """Such as "0.1 to 0.3", or one number if both ends look the same."""
    return " to ".join(dict.fromkeys(format(end, form) for end in ends))


def percent(value: float | None, digits: int = 3) -> str:
    return "-" if value is None or math.isnan(value) else f"{100 * value:z.{digits}f} %"
