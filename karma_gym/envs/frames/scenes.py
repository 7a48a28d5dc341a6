"""What a rendered frame shows: the last epoch of some agents, with rivals side by side."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.game.agent_type import IDLE, LOST, WON
from karma_gym.game.game import Game

MOST_AGENTS = 20
OUTCOME_WORDS = {LOST: "lost", WON: "won", IDLE: "-"}
NO_GROUP = -1


class OptionUse(NamedTuple):
    """The last epoch of a game with options."""

    flows: Floats
    delays: Floats
    """The mean on each option; NaN where nobody went."""


class Scene(NamedTuple):
    """The arrays have an entry for each agent on show. Before the first epoch, all are idle."""

    game: Game
    epoch: int
    num_agents: int
    agents: Integers
    types: Integers
    urgency: Integers
    """That in which the bid was made, and not the one that was drawn since."""
    karma_before: Integers
    karma_after: Integers
    bids: Integers
    outcomes: NDArray[np.integer]
    groups: Integers
    """Rivals have the same number, which in a game with options is their option. Idle agents have `NO_GROUP`."""
    traffic: OptionUse | None

    @property
    def title(self) -> str:
        shown = len(self.agents)
        return f"epoch {self.epoch}" + (f", {shown} of {self.num_agents} agents" if self.num_agents > shown else "")

    @property
    def bidders(self) -> Mask:
        """Who took part in an auction."""
        played = self.outcomes != IDLE
        return played if self.traffic is None else played & self.game.auctioned[self.groups]


def delay_in_words(delay: float) -> str:
    return "-" if np.isnan(delay) else f"{delay:.3g}"


def _traffic(game: Game, last: Epoch | None, copy: int) -> OptionUse:
    count = game.num_options
    if last is None or last.options is None or last.delays is None:
        return OptionUse(np.zeros(count), np.full(count, np.nan))
    options, played, delays = (np.atleast_2d(each)[copy] for each in (last.options, last.played, last.delays))
    trips = np.bincount(options, played, count)
    means = np.bincount(options, delays, count) / np.where(trips > 0, trips, np.nan)
    return OptionUse(trips / len(options), means)


def _group_numbers(economy: Economy, last: Epoch | None) -> Integers:
    """In the shape of the economy's arrays."""
    if last is not None and last.options is not None:
        return np.where(last.played, last.options, NO_GROUP)
    numbers = np.full(economy.karma.size, NO_GROUP)
    for seats in economy.last_auctions:
        if seats.members.size:
            numbers[seats.members] = seats.members.min(axis=0)
    return numbers.reshape(economy.karma.shape)


def _side_by_side(agents: Integers, groups: Integers) -> Integers:
    """The agents in their order, except that each one's rivals follow it at once. `groups` is by agent."""
    keys = np.where(groups[agents] == NO_GROUP, -1 - agents, groups[agents])
    _, first_places, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return agents[first_places[numbers].argsort(kind="stable")]


def _counted_from_zero(groups: Integers) -> Integers:
    """For groups that stand side by side."""
    is_new = (np.diff(groups, prepend=NO_GROUP) != 0) & (groups != NO_GROUP)
    return np.where(groups == NO_GROUP, NO_GROUP, is_new.cumsum() - 1)


def economy_scene(economy: Economy, last: Epoch | None, copy: int = 0, first: int = 0) -> Scene:
    """The scene of one population in a batch, starting with agent `first`."""
    game = economy.game
    groups = np.atleast_2d(_group_numbers(economy, last))[copy]
    agents = np.roll(np.arange(economy.num_agents), -first)
    if game.options is not None:  # Or else one crowded option would fill the frame.
        agents = agents[:MOST_AGENTS]
    agents = _side_by_side(agents, groups)[:MOST_AGENTS]

    def shown(column: NDArray[np.integer]) -> Integers:
        return np.atleast_2d(column)[copy, agents]

    return Scene(
        game=game,
        epoch=economy.epoch,
        num_agents=economy.num_agents,
        agents=agents,
        types=shown(economy.types),
        urgency=shown(last.previous_urgency if last else economy.urgency),
        karma_before=shown(last.previous_karma if last else economy.karma),
        karma_after=shown(economy.karma),
        bids=shown(last.bids) if last else np.zeros_like(agents),
        outcomes=shown(np.where(last.played, last.won * WON, IDLE)) if last else np.full_like(agents, IDLE),
        groups=_counted_from_zero(groups[agents]) if game.options is None else groups[agents],
        traffic=None if game.options is None else _traffic(game, last, copy),
    )
