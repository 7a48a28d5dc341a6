"""The game: every parameter of a Karma economy, validated and immutable."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from karma_gym.files.settings import Number, Settings, keyword
from karma_gym.game.agent_type import LOST, WON, AgentType, Costs, sums_to_one
from karma_gym.game.auction import Auction
from karma_gym.game.currency import Currency
from karma_gym.game.limits import MAX_MEAN_KARMA, MAX_TYPES
from karma_gym.game.receivers import RECEIVERS


class Game(Settings):
    """A Karma game, as `load_game` returns it. Its fields are the keys of a game file."""

    name: Annotated[str, Field(max_length=200)] | None = None
    description: Annotated[str, Field(max_length=2000)] | None = None
    mean_karma: Annotated[Number, Field(ge=0, le=MAX_MEAN_KARMA)]
    urgency_costs: Costs
    winning_costs: Costs | None = None
    types: Annotated[tuple[AgentType, ...], Field(min_length=1, max_length=MAX_TYPES)]
    auction: Auction = Field(default_factory=Auction)
    currency: Currency = Field(default_factory=Currency)

    @model_validator(mode="after")
    def _types_fit(self) -> Self:
        levels = self.num_urgencies
        if self.winning_costs is not None and len(self.winning_costs) != levels:
            raise ValueError(f"winning_costs must have {levels} entries, as urgency_costs has")
        for index, kind in enumerate(self.types):
            for field in ("urgency_costs", "winning_costs"):
                if (costs := getattr(kind, field)) is not None and len(costs) != levels:
                    raise ValueError(f"types[{index}].{field} must have {levels} entries, one per level")
            try:
                kind.transitions(levels)
            except ValueError as error:
                raise ValueError(f"types[{index}].{error}") from None
        given = tuple(kind.share for kind in self.types if kind.share is not None)
        if len(given) == self.num_types:
            try:
                sums_to_one(given)
            except ValueError as error:
                raise ValueError(f"the types' share values {list(given)}: {error}") from None
        elif sum(given) > 1 - 1e-9:
            raise ValueError(f"the share values {list(given)} leave nothing for the types without a share")
        if not any(kind.weight for kind in self.types):
            raise ValueError("every type has weight = 0; at least one weight must be positive")
        return self

    @model_validator(mode="after")
    def _currency_fits(self) -> Self:
        currency, mean = self.currency, self.mean_karma
        if mean == 0 and not currency.minting:
            raise ValueError("mean_karma = 0: must be positive, unless currency.minting creates Karma")
        if currency.cap is not None and currency.cap <= mean:
            raise ValueError(f"currency.cap = {currency.cap}: must be above mean_karma = {mean:g}")
        if currency.payment_tax and not self.auction.pays_peers:
            raise ValueError('currency.payment_tax is taken from payments to peers; it needs receiver = "peer"')
        if isinstance(balances := currency.endowment, tuple):
            if sum(balances) != round(mean * len(balances)):
                raise ValueError(f"currency.endowment has mean {np.mean(balances):g}; it must be mean_karma = {mean:g}")
            if currency.cap is not None and max(balances) > currency.cap:
                raise ValueError(f"currency.endowment holds {max(balances)}, above cap = {currency.cap}")
        return self

    def replace(self, **changes: Any) -> "Game":
        """A validated copy with some settings changed. A dict for `auction` or `currency` is merged in."""
        settings = dict(self)
        for key, value in changes.items():
            if key in ("auction", "currency") and isinstance(value, Mapping):
                value = dict(settings[key]) | {keyword(name): each for name, each in value.items()}
            settings[key] = value
        return Game.parse(settings, "game")

    def to_dict(self) -> dict[str, Any]:
        """The settings as plain JSON values, which `load_game` reads back. Custom rules appear by name."""
        return self.model_dump(mode="json", exclude_none=True)

    @property
    def num_types(self) -> int:
        return len(self.types)

    @property
    def num_urgencies(self) -> int:
        return len(self.urgency_costs)

    @property
    def num_actions(self) -> int:
        """The size of the environments' action space: bids run from 0 to `num_actions - 1`.

        It is a formula, so that it never changes with the solver and exists for games with no equilibrium.
        Where a higher bid costs no more, or agents hardly look ahead, they bid most of their balance, so the
        space is wider.
        """
        auction, currency = self.auction, self.currency
        thrifty = auction.payment == "own_bid" and auction.allocation == "highest" and self.discounts.min() >= 0.5
        typical = max(self.mean_karma, currency.minting / max(currency.expiry, 0.1))
        highest = math.ceil((4 if thrifty else 12) * (typical + 1) + auction.threshold)
        if auction.top_bid is not None:
            highest = auction.top_bid
        elif currency.cap is not None and not thrifty:
            highest = currency.cap
        return min(highest, currency.cap or highest) + 1

    @property
    def pools_payments(self) -> bool:
        """Whether auctions can leave an overflow that the whole population shares."""
        if self.auction.pays_peers:
            # A custom allocation may leave a group with no loser to pay.
            return self.currency.payment_tax > 0 or callable(self.auction.allocation)
        return RECEIVERS[self.auction.receiver].pools

    @property
    def type_names(self) -> list[str]:
        return [kind.name or f"type {index}" for index, kind in enumerate(self.types)]

    @property
    def shares(self) -> NDArray[np.float64]:
        """Each type's share of the population. Types without one split what is left equally."""
        shares = np.array([kind.share or 0.0 for kind in self.types])
        unset = shares == 0
        shares[unset] = (1 - shares.sum()) / max(unset.sum(), 1)
        return shares / shares.sum()

    @property
    def weights(self) -> NDArray[np.float64]:
        """Each type's weight, scaled to a population mean of 1."""
        weights = np.array([kind.weight for kind in self.types])
        return weights / (weights @ self.shares)

    @property
    def discounts(self) -> NDArray[np.float64]:
        return np.array([kind.discount for kind in self.types])

    @property
    def costs(self) -> NDArray[np.float64]:
        """C, as `[type, outcome, urgency]`. The outcomes are lost, won and sat out, which is free."""
        costs = np.zeros((self.num_types, 3, self.num_urgencies))
        for index, kind in enumerate(self.types):
            costs[index, LOST] = kind.urgency_costs or self.urgency_costs
            costs[index, WON] = kind.winning_costs or self.winning_costs or 0
        return costs

    @property
    def urgency_transitions(self) -> NDArray[np.float64]:
        """Ψ, as `[type, outcome, urgency, next urgency]`."""
        return np.array([kind.transitions(self.num_urgencies) for kind in self.types])

    @property
    def initial_urgency(self) -> NDArray[np.float64]:
        """The urgencies that agents start with, `[type, urgency]`: the long-run mix under a coin toss."""
        playing, winning = self.auction.participation, self.auction.winning_share
        outcomes = np.array([playing * (1 - winning), playing * winning, 1 - playing])
        # Standing still half the time keeps the same limit, and makes periodic chains reach it.
        chain = (np.einsum("o,touv->tuv", outcomes, self.urgency_transitions) + np.eye(self.num_urgencies)) / 2
        for _ in range(40):
            chain = chain @ chain
            chain /= chain.sum(axis=-1, keepdims=True)
        return chain.mean(axis=1)
