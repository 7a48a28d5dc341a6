"""What a scenario can say about its wage file, to settle what the file leaves in doubt."""

import json
from typing import Literal, Self

from pydantic import model_validator

from karma_experiments.case_study.roads import PositiveMagnitude
from karma_gym.files.settings import Integer, Settings

ColumnName = str | Integer
"""A heading, or a place counted from 1."""


class Layout(Settings):
    wage_column: ColumnName | None = None
    lower_column: ColumnName | None = None
    upper_column: ColumnName | None = None
    weight_column: ColumnName | None = None
    one_row_each: bool = False
    """Each row is one person, so there are no weights."""
    skip: tuple[str, ...] = ()
    """A row is left out if one of its cells, other than the weight, is among these."""
    decimal_mark: Literal[".", ","] | None = None
    top_edge: PositiveMagnitude | None = None
    """Where a last bracket such as "40,000 or more" ends."""
    mean: PositiveMagnitude | None = None
    """The mean of all the wages, from which the top edge follows."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for one, other in (
            ("wage_column", "lower_column"),
            ("wage_column", "upper_column"),
            ("weight_column", "one_row_each"),
            ("top_edge", "mean"),
        ):
            if getattr(self, one) and getattr(self, other):
                raise ValueError(f"give {one} or {other}, not both")
        return self


def setting(key: str, value: object) -> str:
    """A line of TOML, for a message that tells the user what to add."""
    return f"{key} = {json.dumps(value, ensure_ascii=False)}"


def doubt(cause: str, *remedies: str) -> ValueError:
    """An error that ends with the lines that would settle it."""
    advice = "Add one of these lines under [wages] in the scenario, or pass it as --with wages.KEY=VALUE:"
    return ValueError("\n    ".join([f"{cause}.\n{advice}", *remedies]))
