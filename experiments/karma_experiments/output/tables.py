"""Tables of formatted text, which the terminal and the HTML pages both show."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    """How many columns hold words. The rest hold numbers, and are aligned right."""
    footnote: str = ""


def number(value: float | None, form: str = ".4g") -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def percent(value: float | None, digits: int = 3) -> str:
    return "-" if value is None or math.isnan(value) else f"{100 * value:z.{digits}f} %"
