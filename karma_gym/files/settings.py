"""The base of every settings file: frozen, strict about keys, and lenient about spelling."""

import difflib
import numbers
import re
import reprlib
from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

_NUMERAL = re.compile(r"[+-]?(\d+/0*[1-9]\d*|(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?)")


def keyword(value: Any) -> Any:
    """Spell a key or an option our way: `Own-Bid` becomes `own_bid`."""
    return re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else value


def _number(value: Any) -> Any:
    if isinstance(value, str) and _NUMERAL.fullmatch(value.strip()):
        return float(Fraction(value))
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError('must be a number, with a point for decimals, or a fraction such as "1/3"')
    return value


Number = Annotated[float, BeforeValidator(_number)]
Integer = Annotated[int, BeforeValidator(_number)]
Keyword = BeforeValidator(keyword)


def suggest(word: str, choices: list[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, and all of them."""
    nearest = difflib.get_close_matches(word, choices, n=1)
    return (f"did you mean {nearest[0]!r}? " if nearest else "") + f"Allowed: {', '.join(choices)}"


def _explain(error: Mapping[str, Any]) -> str:
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    message = message.replace("a valid tuple", "a list").replace("Tuple should", "must")
    if error["type"] == "missing":
        return f"{place} is missing"
    if isinstance(error["input"], Mapping):
        return f"{place}: {message}" if place else message
    return f"{place} = {reprlib.repr(error['input'])}: {message}"


class Settings(BaseModel):
    """A table of a settings file. Keys ignore letter case, and an unknown key is an error."""

    # Unless told otherwise, pydantic 2.9 warns of every field whose name begins with `model_`.
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )

    @model_validator(mode="before")
    @classmethod
    def _tidy_keys(cls, table: Any) -> Any:
        if isinstance(table, cls):
            return table
        if not isinstance(table, Mapping):
            raise ValueError("must be a table of settings")
        tidy: dict[str, Any] = {}
        for key, value in table.items():
            name = keyword(str(key))
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(name, list(cls.model_fields))}")
            if name in tidy:
                raise ValueError(f"the key {name!r} is given twice")
            tidy[name] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return tidy

    @classmethod
    def parse(cls, table: Mapping[str, Any], source: str, context: Any = None) -> Self:
        """Validate `table`, or raise one `ValueError` that names `source`, each field and its value."""
        try:
            return cls.model_validate(table, context=context)
        except ValidationError as error:
            found = error.errors()
            # A list whose only item is bad is also reported as too short, which would mislead.
            causes = [each for each in found if each["type"] != "too_short" or not each["input"]] or found
            raise ValueError(f"invalid {source}: " + "; ".join(map(_explain, causes[:5]))) from None
