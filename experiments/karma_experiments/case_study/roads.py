"""Two routes that share a fixed demand."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field
from scipy.optimize import brentq

from karma_gym.files.settings import Number, Settings
from karma_gym.game.options import Magnitude

PositiveMagnitude = Annotated[Number, Field(gt=0, le=1e9)]


class Route(Settings):
    """Its travel time in minutes is `free_flow_time + delay × (flow / reference_flow) ^ power`."""

    name: Annotated[str, Field(max_length=200)] | None = None
    distance: Magnitude
    free_flow_time: PositiveMagnitude
    delay: Magnitude
    reference_flow: Annotated[Number, Field(ge=1e-3, le=1e9)]
    power: Annotated[Number, Field(gt=0, le=20)]

    def time(self, flow: Any) -> Any:
        return self.free_flow_time + self.delay * (flow / self.reference_flow) ** self.power

    def marginal_time(self, flow: float) -> float:
        """What one more vehicle adds to the total time on the route."""
        return self.time(flow) + self.power * (self.time(flow) - self.free_flow_time)


def falling_root(function: Any) -> float:
    """The share at which a falling function passes zero, or the end of [0, 1] nearest to that."""
    if function(0.0) <= 0:
        return 0.0
    return 1.0 if function(1.0) >= 0 else float(brentq(function, 0, 1, xtol=1e-13))


@dataclass(frozen=True)
class Roads:
    """`share` is always that of the demand which takes the priced route."""

    priced: Route
    free: Route
    demand: float
    fuel_per_km: float

    def times(self, share: Any) -> tuple[Any, Any]:
        return self.priced.time(share * self.demand), self.free.time((1 - share) * self.demand)

    def time_saved(self, share: Any) -> Any:
        """In minutes, by taking the priced route."""
        priced, free = self.times(share)
        return free - priced

    def mean_time(self, share: Any, access: Any = None) -> Any:
        """Of all drivers, or of a group that takes the priced route with chance `access`."""
        return self.times(share)[1] - (share if access is None else access) * self.time_saved(share)

    @property
    def fuel_saved(self) -> float:
        return self.fuel_per_km * (self.free.distance - self.priced.distance)

    def mean_fuel(self, share: float) -> float:
        return self.fuel_per_km * self.free.distance - share * self.fuel_saved

    def wardrop_share(self) -> float:
        """Where nobody can save time by changing route."""
        return falling_root(self.time_saved)

    def optimal_share(self) -> float:
        """Where the total time is least."""
        return falling_root(
            lambda share: (
                self.free.marginal_time((1 - share) * self.demand) - self.priced.marginal_time(share * self.demand)
            )
        )
