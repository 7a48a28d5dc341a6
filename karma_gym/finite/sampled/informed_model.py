"""The counted model of a deviator who sees a signal of the others' balances.

Too few samples fall on each balance, signal and action, so the model has two factors. One is the chance of each *bid
to beat*, given the balance and the signal, which every epoch tells whatever the agent did. The other is what each
action does against that bid, at any balance. A game with options has no one bid to beat, and the signal takes its
place. The next signal is taken to depend on the next balance alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats, Integers
from karma_gym.finite.profile import Profile
from karma_gym.finite.sampled.episodes import Step
from karma_gym.finite.sampled.informed_play import Signals
from karma_gym.finite.sampled.model import OwnExperience, closing_chances, landings
from karma_gym.finite.sampled.play import Transitions, joined
from karma_gym.finite.urgency import UrgencyProcess
from karma_gym.game.actions import affordable
from karma_gym.game.game import Game
from karma_gym.meanfield.linear import Matrix, quickest, summed

_RIVALS_PRIOR = 4.0
"""How many samples the bids of equally rich rivals against agents of any balance are worth."""
_IMPROVEMENTS = 4
_SWEEPS = 30


class Seen(NamedTuple):
    """Flat transitions, with the signal before each and the bid to beat in it."""

    own: Transitions
    signals: Integers
    to_beat: Integers

    @classmethod
    def joined(cls, parts: list["Seen"]) -> "Seen":
        own, signals, to_beat = zip(*parts, strict=True)
        return cls(joined(list(own)), np.concatenate(signals), np.concatenate(to_beat))


def _bids_to_beat(game: Game, step: Step) -> Integers:
    """`[economy, agent]`: the lowest bid that would have won without the agent, or -1 if it sat out."""
    bids = step.everyone.actions
    to_beat = np.full(bids.shape, -1)
    for members, _, _ in step.auctions:
        size = len(members)
        if size < 2:
            to_beat.put(members, 0)
            continue
        winners = min(max(round(game.auction.winning_share * size), 1), size - 1)
        to_beat[np.unravel_index(members[:winners], bids.shape)] = bids.take(members[winners])
        to_beat[np.unravel_index(members[winners:], bids.shape)] = bids.take(members[winners - 1])
    return to_beat


class InformedExperience:
    """The counts for one type. At most `most` bids to beat are told apart."""

    def __init__(self, profile: Profile, kind: int, signals: Signals, balances: int, actions: int, most: int) -> None:
        self.game = game = profile.game
        self.actions = actions
        self._signals = signals
        self._bin_width = -(-actions // most)
        bids = signals.count if game.options is not None else (actions - 1) // self._bin_width + 2
        self.met = np.zeros((balances, signals.count, bids))
        """`[karma, signal, bid to beat]`"""
        self.effects = OwnExperience(game, kind, profile.num_agents, balances, bids * actions)
        """Its actions are pairs of a bid to beat and an action."""

    def seen(self, step: Step, places: Integers) -> Seen:
        signals = self._signals.of(step.everyone.karma, step.rival_balance, places)
        if self.game.options is not None:
            return Seen(step.everyone.of(places), signals, signals)
        to_beat = _bids_to_beat(self.game, step).take(places) // self._bin_width + 1
        return Seen(step.everyone.of(places), signals, np.minimum(to_beat, self.met.shape[2] - 1))

    def paired(self, seen: Seen) -> Transitions:
        """The transitions, with the actions of `effects`."""
        return seen.own._replace(actions=seen.to_beat * self.actions + seen.own.actions)

    def add(self, seen: Seen) -> None:
        karma = np.minimum(seen.own.karma, len(self.met) - 1)
        cells = np.ravel_multi_index((karma, seen.signals, seen.to_beat), self.met.shape)
        self.met += np.bincount(cells, minlength=self.met.size).reshape(self.met.shape)
        self.effects.add(self.paired(seen), by_state=False)


def _shrunk(counts: Floats, prior: Floats, weight: float) -> Floats:
    """Chances along the last axis, from `counts` and `weight` more samples that follow `prior`."""
    return (counts + weight * prior) / (counts.sum(axis=-1, keepdims=True) + weight)


def _chances_to_beat(experience: InformedExperience) -> Floats:
    """`[karma, signal, bid to beat]`"""
    met = experience.met
    if experience.game.options is not None:
        return np.broadcast_to(np.eye(met.shape[1]), met.shape)
    overall = met.sum(axis=(0, 1)) / met.sum()
    if experience.game.sees("rival_balance"):
        return _shrunk(met, _shrunk(met.sum(axis=0, keepdims=True), overall, 1), _RIVALS_PRIOR)
    # The more agents there are, the less the signal says of any one rival.
    weight = experience.effects.prior_weight
    return _shrunk(met, _shrunk(met.sum(axis=1, keepdims=True), overall, weight), weight)


class InformedModel:
    """The decision process that an `InformedExperience` suggests. A *state* is a pair of a balance and a signal."""

    def __init__(self, experience: InformedExperience) -> None:
        game = experience.game
        effects = experience.effects
        balances, signals, bids = experience.met.shape
        self._urgency = UrgencyProcess(game, effects.kind)
        self._discount = float(game.discounts[effects.kind])
        self._to_beat = _chances_to_beat(experience)
        visits = experience.met.sum(axis=2)
        self._signal_chances = _shrunk(visits, visits.sum(axis=0) / visits.sum(), effects.prior_weight)
        self.allowed = affordable(game, np.arange(balances).repeat(signals), experience.actions)
        """`[state, action]`"""

        counts = effects.by_action.totals.reshape(bids, -1)
        self.samples = np.broadcast_to(counts.sum(axis=0), self.allowed.shape)
        self.untried = (self._to_beat @ (counts == 0)).reshape(self.allowed.shape)
        """`[state, action]`: the chance of a bid that the action has never met. The nearest that it has stands in."""
        self.variance = (self._to_beat**2 @ (1 / np.maximum(counts, 1))).reshape(self.allowed.shape)
        """`[state, action]`: of the estimate of Q, in units of one sample's, given the bid to beat."""
        distances = abs(np.arange(bids)[:, None] - np.arange(bids))[..., None] + bids * (counts == 0)
        source = (distances.argmin(axis=1) * experience.actions + np.arange(experience.actions)).ravel()
        per_sample = 1 / np.maximum(counts.ravel()[source], 1)
        events, self._landing = landings(effects)
        self._events: Matrix = quickest(sparse.diags_array(per_sample) @ effects.by_action.events[source][:, events])
        self._rewards = -(effects.by_action.delays[source] * per_sample[:, None] @ game.costs[effects.kind]).T
        self._closing = closing_chances(effects.closings)

    def _landing_values(self, values: Floats) -> Floats:
        """`[urgency, event, karma]`: the discounted value that follows."""
        before_closing = (self._closing @ (self._urgency.priors @ values).T).T
        by_class = np.array([before_closing[priors].take(self._landing) for priors in self._urgency.next_prior])
        return self._discount * by_class[self._urgency.classes]

    def paired_values(self, values: Floats) -> Floats:
        """Q if the bid to beat were known, as `[urgency, karma, pair of that bid and an action]`."""
        return self._rewards[:, None] + np.array([(self._events @ later).T for later in self._landing_values(values)])

    def action_values(self, values: Floats) -> Floats:
        """Q, as `[urgency, state, action]`, when `values[urgency, karma]` follow."""
        paired = self.paired_values(values).reshape(*values.shape, self._to_beat.shape[2], -1)
        return (self._to_beat @ paired).reshape(len(values), *self.allowed.shape)

    def values(self, values: Floats, bonus: Floats) -> Floats:
        """Modified policy iteration from `values`, for the best known actions once `bonus` is added to Q."""
        bonus = np.where(self.allowed & (self.samples > 0), bonus, -np.inf)
        bids, actions = self._to_beat.shape[2], self.allowed.shape[1]
        chances = np.broadcast_to(self._signal_chances[..., None] * self._to_beat, (len(values), *self._to_beat.shape))
        first_cells = np.arange(values.size * bids).reshape(*values.shape, 1, bids) * actions
        for _ in range(_IMPROVEMENTS):
            best = (self.action_values(values) + bonus).argmax(axis=-1).reshape(*values.shape, -1, 1)
            pairs = summed(chances, first_cells + best, values.size * bids * actions).reshape(*values.shape, -1)
            rewards = (pairs * self._rewards[:, None]).sum(axis=-1)
            events = np.array([(each @ self._events).T for each in pairs])
            for _ in range(_SWEEPS):
                change = rewards + (events * self._landing_values(values)).sum(axis=1) - values
                values = values + change
            # A change that all states share would recur for ever, as in `Model.values`.
            values = values + self._discount / (1 - self._discount) * np.median(change)
        return values
