"""The game: every parameter of a Karma economy, validated and immutable."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, field_validator, model_validator

from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.files.settings import Number, Settings, keyword, suggest
from karma_gym.game.agent_type import LOST, WON, AgentType, Costs, sums_to_one
from karma_gym.game.auction import Auction
from karma_gym.game.currency import Currency
from karma_gym.game.limits import MAX_ACTIONS_WITH_OPTIONS, MAX_MEAN_KARMA, MAX_OPTIONS, MAX_TYPES
from karma_gym.game.options import Option, Queue, check_options
from karma_gym.game.rules.receivers import RECEIVERS

Observed = Literal["epoch", "rival_balance", "balances", "last_auction"]
"""The entries of `Game.observes`, in the order of their columns."""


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
    options: Annotated[tuple[Option, ...], Field(min_length=1, max_length=MAX_OPTIONS)] | None = None
    queue: Queue | None = None
    observes: tuple[Observed, ...] | None = None

    @field_validator("observes", mode="before")
    @classmethod
    def _in_order_of_columns(cls, value: Any) -> Any:
        """One form for each choice, so that games which show the same columns are equal."""
        if value is None:
            return None
        known = list(get_args(Observed))
        # A shell takes the quotes out of a list, and leaves one text.
        listed = value if isinstance(value, list | tuple | set) else str(value).strip("[]").split(",")
        entries = [keyword(str(entry)) for entry in listed]
        for entry in entries:
            if entry not in known:
                raise ValueError(f"unknown entry {entry!r}; {suggest(entry, known)}")
        return tuple(entry for entry in known if entry in entries) or None

    @model_validator(mode="after")
    def _observations_fit(self) -> Self:
        if self.sees("rival_balance") and self.options is not None:
            raise ValueError('observes = "rival_balance" needs pairs, and in a game with options nobody has one rival')
        if self.sees("rival_balance") and self.auction.participants != 2:
            raise ValueError(
                f'observes = "rival_balance" needs pairs, but auction.participants = {self.auction.participants!r}'
            )
        return self

    @model_validator(mode="after")
    def _types_fit(self) -> Self:
        levels = self.num_urgencies
        if self.winning_costs is not None and len(self.winning_costs) != levels:
            raise ValueError(f"winning_costs must have {levels} entries, as urgency_costs has")
        for index, kind in enumerate(self.types):
            for field in ("urgency_costs", "winning_costs"):
                costs = getattr(kind, field)
                if costs is not None and len(costs) != levels:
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
        if mean == 0 and not currency.minting and self.prices.min() >= 0:
            raise ValueError("mean_karma = 0: must be positive, unless currency.minting creates Karma")
        if currency.cap is not None and currency.cap <= mean:
            raise ValueError(f"currency.cap = {currency.cap}: must be above mean_karma = {mean:g}")
        if currency.payment_tax and not self.auction.pays_peers:
            raise ValueError('currency.payment_tax is taken from payments to peers; it needs receiver = "peer"')
        in_pairs = self.options is None and self.auction.pays_peers and self.auction.participants == 2
        if currency.limits_payments and not (currency.cap and in_pairs and not currency.payment_tax):
            raise ValueError('currency.excess = "unpaid" needs a cap, and pairs who pay the peer with no payment_tax')
        balances = currency.endowment
        if isinstance(balances, tuple):
            if sum(balances) != round(mean * len(balances)):
                raise ValueError(f"currency.endowment has mean {np.mean(balances):g}; it must be mean_karma = {mean:g}")
            if currency.cap is not None and max(balances) > currency.cap:
                raise ValueError(f"currency.endowment holds {max(balances)}, above cap = {currency.cap}")
        return self

    @model_validator(mode="after")
    def _options_fit(self) -> Self:
        if self.queue is not None and not any(option.delay == "queue" for option in self.options or ()):
            raise ValueError('the [queue] table needs options with delay = "queue"')
        if self.options is None:
            return self
        check_options(self.options, self.option_names, self.auction, self.queue)
        if self.winning_costs or any(kind.winning_costs for kind in self.types):
            raise ValueError("winning_costs has no meaning with options, where a cost is urgency_costs × the delay")
        if self.currency.payment_tax:
            raise ValueError("currency.payment_tax has no meaning with options, where no peer is paid")
        if self.num_actions > MAX_ACTIONS_WITH_OPTIONS:
            raise ValueError(
                f"{self.num_options} options with {self.num_bids:,} bids each pass the limit of "
                f"{MAX_ACTIONS_WITH_OPTIONS:,} actions; use fewer options, or set auction.max_bid"
            )
        return self

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """BenchMARL pickles a game that has custom rules, and an older pickle lacks `observes`."""
        super().__setstate__(state | {"__dict__": {"observes": None} | state["__dict__"]})

    def replace(self, **changes: Any) -> "Game":
        """A validated copy with some settings changed. A dict for `auction`, `currency` or `queue` is merged in."""
        settings = dict(self)
        for key, value in changes.items():
            if key in ("auction", "currency", "queue") and isinstance(value, Mapping):
                value = dict(settings[key] or {}) | {keyword(name): each for name, each in value.items()}
            settings[key] = value
        return Game.parse(settings, "game")

    def to_dict(self) -> dict[str, Any]:
        """The settings as plain JSON values, which `load_game` reads back. Custom rules appear by name."""
        return self.model_dump(mode="json", exclude_none=True)

    def sees(self, entry: Observed) -> bool:
        """Whether `observes` lists this entry."""
        return entry in (self.observes or ())

    @property
    def blind(self) -> "Game":
        """The same game without `observes`, in which an agent sees only its own urgency, balance and type."""
        return self if self.observes is None else self.model_copy(update={"observes": None})

    @property
    def is_informed(self) -> bool:
        """Whether agents see others' balances, which changes the equilibrium."""
        return self.sees("rival_balance") or self.sees("balances")

    @property
    def num_types(self) -> int:
        return len(self.types)

    @property
    def num_urgencies(self) -> int:
        return len(self.urgency_costs)

    @property
    def num_options(self) -> int:
        """1 for a game that lists none."""
        return 1 if self.options is None else len(self.options)

    @property
    def num_actions(self) -> int:
        """The size of the environments' action space. An action is `bid × num_options + option`."""
        return self.num_bids * self.num_options

    @property
    def num_bids(self) -> int:
        """In the environments, bids run from 0 to `num_bids - 1`.

        It is a formula, so that it never changes with the solver and exists for games with no equilibrium.
        Where a higher bid costs no more, or agents hardly look ahead, they bid most of their balance, so the
        space is wider.
        """
        if not self.auctioned.any():
            return 1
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
    def option_names(self) -> list[str]:
        names = [None] if self.options is None else [option.name for option in self.options]
        return [name or f"option {index}" for index, name in enumerate(names)]

    @property
    def auctioned(self) -> Mask:
        """Which options are bid for. The others have a posted price."""
        return np.array([True] if self.options is None else [each.capacity is not None for each in self.options])

    @property
    def prices(self) -> Integers:
        """Each option's posted price, which is 0 where there is an auction."""
        return np.array([0] if self.options is None else [option.price or 0 for option in self.options])

    @property
    def cheapest_option(self) -> int:
        """What an unaffordable choice becomes: the first option with the lowest price."""
        return int(self.prices.argmin())

    @property
    def capacities(self) -> Floats:
        """The share of the whole population that can win on each option, which is 0 where a price is posted."""
        if self.options is None:
            return np.array([self.auction.participation * self.auction.winning_share])
        return np.array([option.capacity or 0.0 for option in self.options])

    @property
    def social_weights(self) -> Floats:
        """c₀, the weight of each option's delay in society's cost."""
        return np.array([1.0] if self.options is None else [option.social_weight for option in self.options])

    @property
    def is_open(self) -> bool:
        """Whether Karma is created or destroyed, so that `mean_karma` is only the endowment."""
        leaks = not self.auction.conserves and self.auctioned.any()
        return bool(self.currency.renews or leaks or self.prices.any())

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
    def shares(self) -> Floats:
        """Each type's share of the population. Types without one split what is left equally."""
        shares = np.array([kind.share or 0.0 for kind in self.types])
        unset = shares == 0
        shares[unset] = (1 - shares.sum()) / max(unset.sum(), 1)
        return shares / shares.sum()

    @property
    def weights(self) -> Floats:
        """Each type's weight, scaled to a population mean of 1."""
        weights = np.array([kind.weight for kind in self.types])
        return weights / (weights @ self.shares)

    @property
    def discounts(self) -> Floats:
        return np.array([kind.discount for kind in self.types])

    @property
    def costs(self) -> Floats:
        """C, as `[type, outcome, urgency]`. The outcomes are lost, won and sat out, which is free.

        With options these are costs per unit of delay, and the same for winners as for losers.
        """
        costs = np.zeros((self.num_types, 3, self.num_urgencies))
        for index, kind in enumerate(self.types):
            costs[index, LOST] = kind.urgency_costs or self.urgency_costs
            costs[index, WON] = kind.winning_costs or self.winning_costs or 0
        if self.options is not None:
            costs[:, WON] = costs[:, LOST]
        return costs

    @property
    def urgency_transitions(self) -> Floats:
        """Ψ, as `[type, outcome, urgency, next urgency]`."""
        return np.array([kind.transitions(self.num_urgencies) for kind in self.types])

    @property
    def initial_urgency(self) -> Floats:
        """The urgencies that agents start with, `[type, urgency]`: the long-run mix under a coin toss."""
        playing, winning = self.auction.participation, self.auction.winning_share
        if self.options is not None:
            winning = min(self.capacities.sum() / playing, 1)
        outcomes = np.array([playing * (1 - winning), playing * winning, 1 - playing])
        # Standing still half the time keeps the same limit, and makes periodic chains reach it.
        chain = (np.einsum("o,touv->tuv", outcomes, self.urgency_transitions) + np.eye(self.num_urgencies)) / 2
        for _ in range(40):
            chain = chain @ chain
            chain /= chain.sum(axis=-1, keepdims=True)
        return chain.mean(axis=1)
