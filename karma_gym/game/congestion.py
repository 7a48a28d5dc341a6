"""How crowding turns into delay: a road's curve, a queue over time slots, or a user's function.

Flows are shares of the whole population.
"""

import math
import reprlib
from typing import Annotated

import numpy as np
from pydantic import Field

from karma_gym.arrays import Floats
from karma_gym.files.settings import Number, Settings
from karma_gym.game.custom import Rule

Magnitude = Annotated[Number, Field(ge=0, le=1e9)]
Capacity = Annotated[Number, Field(ge=1e-9, le=1)]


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
