"""The `[[options]]` of a game: routes or time slots, each with a posted price or an auction of its own."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo, model_validator

from karma_gym.files.settings import Integer, Settings, keyword
from karma_gym.game.auction import Auction
from karma_gym.game.congestion import Capacity, Magnitude, Queue, Road, custom_delay
from karma_gym.game.custom import AbsentRule, Labelled, Rule, is_custom, restored
from karma_gym.game.limits import MAX_BALANCE

_CONSTANT: TypeAdapter[float] = TypeAdapter(Magnitude, config={"allow_inf_nan": False})

# Travellers on an option bid together and its highest bids win, which leaves these of `[auction]` a meaning.
_FOR_PRICES = ("participation",)
_FOR_AUCTIONS = (*_FOR_PRICES, "payment", "receiver", "max_bid")


def _delay(value: Any, info: ValidationInfo) -> Any:
    """Choose the form first, so that an error speaks of that form alone."""
    if is_custom(value, info):
        return restored(value)
    if isinstance(value, Mapping | Road):
        return Road.model_validate(value)
    if keyword(value) == "queue":
        return "queue"
    if isinstance(value, str) and not any(map(str.isdigit, value)):
        raise ValueError('must be a number, a table with free_flow and capacity, "queue", or a Python function')
    return _CONSTANT.validate_python(value)


class Option(Settings):
    """One entry of `[[options]]` in a game file. With neither `price` nor `capacity`, it is free."""

    name: Annotated[str, Field(max_length=200)] | None = None
    price: Annotated[Integer, Field(ge=-MAX_BALANCE // 1000, le=MAX_BALANCE)] | None = None
    capacity: Capacity | None = None
    delay: Annotated[float | Road | Literal["queue"] | Rule, PlainValidator(_delay), Labelled]
    social_weight: Magnitude = 1.0

    @model_validator(mode="after")
    def _price_or_auction(self) -> Self:
        if self.price is not None and self.capacity is not None:
            raise ValueError("takes a posted price or the capacity of an auction, not both")
        return self


def check_options(options: tuple[Option, ...], names: list[str], auction: Auction, queue: Queue | None) -> None:
    """Refuse options that cannot be played, and settings of `[auction]` that mean nothing beside them."""
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise ValueError(f"two options have the name {repeated[0]!r}")
    least = min(option.price or 0 for option in options)
    if least > 0:
        raise ValueError(
            f"no option is affordable at balance 0, since the lowest price is {least}; "
            "give one of the options a price of 0 or less, or a capacity"
        )
    for name, option in zip(names, options, strict=True):
        if option.delay == "queue" and queue is None:
            raise ValueError(f'option {name!r} has delay = "queue", which needs a [queue] table')
        if callable(option.delay) and not isinstance(option.delay, AbsentRule):
            custom_delay(name, option.delay, np.full(len(options), auction.participation / len(options)))

    auctioned = any(option.capacity is not None for option in options)
    allowed = _FOR_AUCTIONS if auctioned else _FOR_PRICES
    changed = auction.model_dump(mode="json", exclude_defaults=True, exclude=set(allowed))
    if not auctioned and not auction.conserves:
        del changed["receiver"]  # It only says again where posted prices go.
    if changed:
        kind = "options" if auctioned else "posted prices alone"
        raise ValueError(
            f"auction.{next(iter(changed))} has no meaning in a game with {kind}, "
            f"whose [auction] takes only {', '.join(allowed)}"
        )
    if auctioned and auction.pays_peers:
        raise ValueError('an option\'s auction has no peers to pay; set auction.receiver, say to "society"')
    if auction.is_custom or auction.has_price:
        raise ValueError(
            'with options, auction.payment cannot be "fixed" or a function; to charge a fixed amount, post a price'
        )
