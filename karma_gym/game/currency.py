"""The `[currency]` table: how Karma is handed out, bounded and redistributed."""

from typing import Annotated, Any, Literal, get_args

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, TypeAdapter, field_validator

from karma_gym.arrays import Integers
from karma_gym.files.settings import Integer, Number, Settings, keyword
from karma_gym.game.custom import Labelled, Rule, checked_amounts, named
from karma_gym.game.limits import MAX_BALANCE, MAX_MEAN_KARMA
from karma_gym.game.rules.payouts import PAYOUTS
from karma_gym.game.rules.rounding import round_each

EndowmentName = Literal["equal", "weighted", "random", "equilibrium"]
ENDOWMENTS = get_args(EndowmentName)

Balances = Annotated[tuple[Annotated[Integer, Field(ge=0, le=MAX_BALANCE)], ...], Field(min_length=2)]
Rate = Annotated[Number, Field(ge=0, le=1)]


class Currency(Settings):
    """What happens to Karma outside the auction. By default, nothing."""

    cap: Annotated[Integer, Field(ge=1, le=MAX_BALANCE)] | None = None
    excess: Literal["unpaid"] | None = None
    endowment: EndowmentName | Balances = "equal"
    payment_tax: Rate = 0.0
    property_tax: Rate = 0.0
    redistribution: Annotated[str | Rule, named(["none"], or_custom=True), Labelled] = "none"
    payout: Annotated[str, named(PAYOUTS)] = "equal"
    expiry: Rate = 0.0
    minting: Annotated[Number, Field(ge=0, le=MAX_MEAN_KARMA)] = 0.0

    @field_validator("excess", mode="before")
    @classmethod
    def _shared_is_unset(cls, value: Any) -> Any:
        """The default is stored as nothing, which keeps the settings of games that do not mention it."""
        if value is not None and keyword(value) not in ("shared", "unpaid"):
            raise ValueError('must be "shared" or "unpaid"')
        return None if keyword(value) == "shared" else keyword(value)

    @field_validator("endowment", mode="before")
    @classmethod
    def _name_or_balances(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return TypeAdapter(Balances).validate_python(value)
        if keyword(value) not in ENDOWMENTS:
            raise ValueError(f"must be a list of balances, or one of {', '.join(ENDOWMENTS)}")
        return keyword(value)

    @property
    def limits_payments(self) -> bool:
        """Whether a winner pays only what the loser can hold, so that a payment depends on the rival's balance."""
        return self.excess == "unpaid"

    @property
    def has_levy(self) -> bool:
        """Whether agents hand in part of their balance each epoch."""
        return self.property_tax > 0 or callable(self.redistribution)

    @property
    def renews(self) -> bool:
        """Whether Karma expires or is minted."""
        return bool(self.expiry or self.minting)

    def renewed(self, karma: ArrayLike) -> NDArray[np.float64]:
        """The mean of each balance after expiry and minting."""
        return np.multiply(karma, 1 - self.expiry) + self.minting

    def kept(self, karma: NDArray[np.int64]) -> NDArray[np.float64]:
        """What is left of each balance after the custom levy and then the property tax."""
        left = karma.astype(float)
        if callable(self.redistribution):
            # Asking once per distinct balance keeps the rule a function of one's own balance.
            balances, index = np.unique(karma, return_inverse=True)
            levy = self.redistribution(balances.copy())
            left -= checked_amounts("redistribution", levy, balances, "balance")[index]
        return left * (1 - self.property_tax)


def redistributes(currency: Currency) -> bool:
    """Whether the last step of an epoch can change a balance."""
    return currency.renews or currency.has_levy or currency.cap is not None


def redistribute(currency: Currency, karma: Integers, rng: Generator) -> Integers:
    """The last step of an epoch: expiry, minting, levies and the cap, in that order.

    `meanfield/closing.py` takes the expectation of the same steps, so a change to their order belongs in both.
    """
    if currency.renews:
        karma = round_each(currency.renewed(karma), rng)
    if not currency.has_levy and currency.cap is None:
        return karma
    kept = round_each(currency.kept(karma), rng) if currency.has_levy else karma
    return PAYOUTS[currency.payout].pay_out(kept, (karma - kept).sum(axis=-1), currency.cap, rng)
