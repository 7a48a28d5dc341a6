"""The `[[options]]` of a game: routes or time slots, each with a delay, and a posted price or an auction of its own.

A delay is a constant, a road's curve, a queue or a user's function. Flows are shares of the whole population.
"""

import math
import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo, model_validator

from karma_gym.arrays import Floats
from karma_gym.files.settings import Integer, Number, Settings, keyword
from karma_gym.game.auction import Auction
from karma_gym.game.custom import AbsentRule, Labelled, Rule, custom_rule
from karma_gym.game.limits import MAX_BALANCE

Magnitude = Annotated[Number, Field(ge=0, le=1e9)]
Capacity = Annotated[Number, Field(ge=1e-9, le=1)]
_CONSTANT: TypeAdapter[float] = TypeAdapter(Magnitude, config={"allow_inf_nan": False})

# Travellers on an option bid together and its highest bids win, which leaves these of `[auction]` a meaning.
_FOR_PRICES = ("participation",)
_FOR_AUCTIONS = (*_FOR_PRICES, "payment", "receiver", "max_bid")


def positive_part(values: Floats, width: float) -> Floats:
    """max(0, values), with the kink rounded off over `width` (softplus)."""
    return width * np.logaddexp(0, values / width) if width > 0 else np.maximum(values, 0)


class Road(Settings):
    """The curve of the US Bureau of Public Roads (BPR): `free_flow × (1 + alpha × (flow / capacity)^power)`."""

    free_flow: Magnitude
    capacity: Annotated[Number, Field(ge=1e-9, le=1e3)]
    alpha: Magnitude = 0.15
    power: Annotated[Number, Field(gt=0, le=16)] = 4.0

    def delay(self, flow: Floats) -> Floats:
        return self.free_flow * (1 + self.alpha * (np.maximum(flow, 0) / self.capacity) ** self.power)


class Queue(Settings):
    """The `[queue]` table: a bottleneck whose time slots are the options with `delay = "queue"`, in order.

    Slot j leaves at `j × slot_length`, and `capacity` gets through in each slot. A slot's delay is its wait, and
    how early or late it then is for `arrival`, each times its weight.
    """

    capacity: Capacity
    slot_length: Annotated[Number, Field(ge=1e-9, le=1e9)] = 1.0
    arrival: Magnitude
    wait: Magnitude = 1.0
    early: Magnitude
    late: Magnitude

    def delays(self, flows: Floats, blur: float = 0.0) -> Floats:
        """`[slot, column]`, for those who join the queue in `flows[slot, column]`."""
        queues, length = np.empty(flows.shape), np.zeros(flows.shape[1:])
        for slot, joining in enumerate(flows):
            queues[slot] = length = positive_part(length + joining - self.capacity, blur)
        pace = self.slot_length / self.capacity
        return self.weighted(queues * pace, blur * pace)

    def weighted(self, waits: Floats, width: float = 0.0) -> Floats:
        """`[slot, column]`: the delay that `waits[slot, column]` come to."""
        lateness = waits + (self.slot_length * np.arange(len(waits)) - self.arrival)[:, None]
        early, late = positive_part(-lateness, width), positive_part(lateness, width)
        return self.wait * waits + self.early * early + self.late * late


def custom_delay(option: str, rule: Rule, flows: Floats) -> float:
    """What a user's function makes of `flows[option]`, once it is seen to be a delay."""
    result = rule(flows.copy())
    delay = np.asarray(result)
    if delay.size != 1 or delay.dtype.kind not in "iuf" or not 0 <= delay.item() < math.inf:
        raise ValueError(
            f"the delay of option {option!r} is {reprlib.repr(delay.tolist())} at the flows "
            f"{reprlib.repr(flows.round(4).tolist())}; it must be one finite number of at least 0"
        )
    return float(delay.item())


def _delay(value: Any, info: ValidationInfo) -> Any:
    """Choose the form first, so that an error speaks of that form alone."""
    if (rule := custom_rule(value, info)) is not None:
        return rule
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
