"""The `[auction]` table: who meets, how they bid, who wins, and who pays whom."""

from typing import Annotated, Any, Literal, Self, assert_never

from pydantic import Field, TypeAdapter, field_validator, model_validator

from karma_gym.files.settings import Integer, Keyword, Number, Settings, keyword
from karma_gym.game.custom import Labelled, Rule, named
from karma_gym.game.limits import MAX_AGENTS, MAX_BALANCE, MAX_PARTICIPANTS
from karma_gym.game.rules.payments import ALLOCATIONS, PAYMENTS
from karma_gym.game.rules.receivers import RECEIVERS

_AgentNumber = Annotated[Integer, Field(ge=0, lt=MAX_AGENTS)]
Edges = Annotated[tuple[tuple[_AgentNumber, _AgentNumber], ...], Field(min_length=1)]
GroupSize = Annotated[Integer, Field(ge=2, le=MAX_PARTICIPANTS)]


class Auction(Settings):
    """The rules of one interaction. The defaults are the paper's example: pairs, own bid, to the peer."""

    participants: GroupSize | Literal["all"] = 2
    winners: Annotated[Integer, Field(ge=1)] = 1
    capacity: Annotated[Number, Field(gt=0, lt=1)] | None = None
    participation: Annotated[Number, Field(gt=0, le=1)] = 1.0
    matching: Literal["random", "ring"] | Edges = "random"
    bidding: Annotated[Literal["auction", "fixed_price", "yes_no"], Keyword] = "auction"
    min_bid: Annotated[Number, Field(ge=0, le=MAX_BALANCE)] = 0.0
    max_bid: Annotated[Integer, Field(ge=1, le=MAX_BALANCE)] | None = None
    price: Annotated[Integer, Field(ge=1, le=MAX_BALANCE)] = 1
    allocation: Annotated[str | Rule, named(ALLOCATIONS, or_custom=True), Labelled] = "highest"
    payment: Annotated[str | Rule, named(PAYMENTS, or_custom=True), Labelled] = "own_bid"
    receiver: Annotated[str, named(RECEIVERS)] = "peer"

    @field_validator("participants", mode="before")
    @classmethod
    def _size_or_all(cls, value: Any) -> Any:
        return "all" if keyword(value) == "all" else TypeAdapter(GroupSize).validate_python(value)

    @field_validator("matching", mode="before")
    @classmethod
    def _name_or_edges(cls, value: Any) -> Any:
        if not isinstance(value, str):
            edges = TypeAdapter(Edges).validate_python(value)
            if any(one == other for one, other in edges):
                raise ValueError("an edge must join two different agents")
            return edges
        if keyword(value) not in ("random", "ring"):
            raise ValueError('must be "random", "ring", or a list of edges such as [[0, 1], [1, 2]]')
        return keyword(value)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.participants == "all":
            if self.capacity is None or self.winners != 1:
                raise ValueError('participants = "all" takes capacity, the share that wins, and not winners')
            if self.pays_peers:
                raise ValueError('participants = "all" has no peers to pay; set receiver, say to "society"')
        elif self.capacity is not None:
            raise ValueError(f'capacity = {self.capacity} needs participants = "all"; groups take winners')
        elif self.winners >= self.participants:
            raise ValueError(f"winners = {self.winners}: must be below participants = {self.participants}")
        if self.matching != "random" and self.participants != 2:
            raise ValueError(f"matching on a graph makes pairs, but participants = {self.participants!r}")
        if self.price != 1 and not self.has_price:
            raise ValueError(f'price = {self.price} needs payment = "fixed", or bidding = "fixed_price" or "yes_no"')
        least = self.price if self.has_price else 0
        if self.max_bid is not None and self.max_bid < least:
            raise ValueError(f"max_bid = {self.max_bid}: must be at least price = {least}")
        if self.top_bid is not None and self.top_bid < self.min_bid:
            raise ValueError(f"min_bid = {self.min_bid:g} is above the highest bid allowed, {self.top_bid}")
        return self

    @property
    def has_price(self) -> bool:
        """Whether `price` is in use."""
        return self.bidding != "auction" or self.payment == "fixed"

    @property
    def threshold(self) -> float:
        """The least bid that can win."""
        match self.bidding:
            case "auction" | "fixed_price":
                return max(self.min_bid, self.price) if self.has_price else self.min_bid
            case "yes_no":
                return self.min_bid
            case _:
                assert_never(self.bidding)

    @property
    def top_bid(self) -> int | None:
        """The bid above which more makes no difference, if the rules set one."""
        match self.bidding:
            case "auction":
                return self.max_bid
            case "fixed_price" | "yes_no":
                return self.price
            case _:
                assert_never(self.bidding)

    @property
    def pays_peers(self) -> bool:
        """Whether the losers of a group get the payments."""
        return RECEIVERS[self.receiver].pays_peers

    @property
    def conserves(self) -> bool:
        """Whether all that winners pay comes back to the population."""
        return RECEIVERS[self.receiver].conserves

    @property
    def is_custom(self) -> bool:
        """Whether the allocation or the payment is a user's function."""
        return callable(self.allocation) or callable(self.payment)

    @property
    def winning_share(self) -> float:
        """The share of the participants for whom there is a resource."""
        return self.winners / int(self.participants) if self.capacity is None else self.capacity
