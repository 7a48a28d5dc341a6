"""A model of what each action does to one agent, counted from simulated epochs, and the best table in it.

In a small economy the effect of an action depends on the agent's own balance, since a rich agent has poor rivals.
In a large one it hardly does, and samples are dearer. So the counts for one balance and action are shrunk towards
those of that action at all balances, which weigh as n² samples: the difference between the two is of order 1 / n.
"""

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats, Integers
from karma_gym.finite.sampled.play import Transitions
from karma_gym.finite.urgency import UrgencyProcess
from karma_gym.game.actions import affordable
from karma_gym.game.currency import redistributes
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy
from karma_gym.meanfield.linear import Matrix, quickest

_OUTCOMES = 3
_WELL_SEEN = 100
"""The close of an epoch is taken from the nearest balance that has this many samples."""
_MOST_SWEEPS = 400
_SWEEP_TOLERANCE = 1e-4


class _Counts:
    """For each row, how often each outcome and column followed, and the sum of the delays under each outcome."""

    def __init__(self, rows: int, columns: int) -> None:
        self.events: Matrix = sparse.csr_array((rows, _OUTCOMES * columns))
        self.delays = np.zeros((rows, _OUTCOMES))
        self._columns = columns

    def add(self, rows: Integers, step: Transitions, columns: Integers) -> None:
        cells = rows * _OUTCOMES + step.outcomes
        self.delays += np.bincount(cells, step.delays, self.delays.size).reshape(self.delays.shape)
        keys, counts = np.unique(cells * self._columns + columns, return_counts=True)
        self.events += sparse.csr_array((counts, np.divmod(keys, self.events.shape[1])), self.events.shape)

    def fade(self, kept: float) -> None:
        self.events *= kept
        self.delays *= kept

    @property
    def totals(self) -> Floats:
        return self.events.sum(axis=1)


class OwnExperience:
    """The counts for one type, on `balances` balances and `actions` actions."""

    def __init__(self, game: Game, kind: int, num_agents: int, balances: int, actions: int) -> None:
        self.game = game
        self.kind = kind
        self.balances = balances
        self.actions = actions
        self.prior_weight = float(num_agents**2)
        self.by_state = _Counts(balances * actions, balances)
        """Rows are `[karma, action]`, and columns the next balance."""
        self.by_action = _Counts(actions, 2 * balances + 1)
        """Columns are the change in the balance before the close, plus `balances`."""
        self.closings = np.zeros((balances, balances))
        """From the balance before the close to that after it."""

    def fade(self, kept: float) -> None:
        """Let all counts so far keep this weight."""
        self.by_state.fade(kept)
        self.by_action.fade(kept)
        self.closings *= kept

    def add(self, step: Transitions, *, by_state: bool = True) -> None:
        """Count flat transitions. Without `by_state`, they only tell what their actions do in general."""
        last = self.balances - 1
        change = np.clip(step.before_closing - step.karma, -self.balances, self.balances)
        self.by_action.add(step.actions, step, change + self.balances)
        next_karma = np.minimum(step.next_karma, last)
        if redistributes(self.game.currency):
            cells = np.minimum(step.before_closing, last) * self.balances + next_karma
            self.closings += np.bincount(cells, minlength=self.closings.size).reshape(self.closings.shape)
        if by_state:
            self.by_state.add(np.minimum(step.karma, last) * self.actions + step.actions, step, next_karma)


class Model:
    """The Markov decision process over an agent's own urgency and balance that its `OwnExperience` suggests."""

    def __init__(self, experience: OwnExperience) -> None:
        game = experience.game
        self._urgency = UrgencyProcess(game, experience.kind)
        self._discount = float(game.discounts[experience.kind])
        self._shape = (experience.balances, experience.actions)
        karma = np.arange(experience.balances)
        self.allowed = affordable(game, karma, experience.actions)
        """`[karma, action]`"""

        in_general = experience.by_action.totals
        prior = in_general * experience.prior_weight / (in_general + experience.prior_weight)
        self.samples = experience.by_state.totals.reshape(self._shape) + prior
        """`[karma, action]`: how many samples each estimate is worth."""
        self._per_sample = np.divide(1, self.samples, out=np.zeros(self._shape), where=self.samples > 0)
        self._per_general_sample = experience.prior_weight / (in_general + experience.prior_weight)

        delays = experience.by_state.delays.reshape(*self._shape, _OUTCOMES)
        delays = delays + experience.by_action.delays * self._per_general_sample[:, None]
        self._rewards = -np.einsum("kao,ou->uka", delays, game.costs[experience.kind]) * self._per_sample
        self._by_state = experience.by_state.events
        events, self._landing = landings(experience)
        self._by_action = quickest(experience.by_action.events[:, events])
        self._closing = closing_chances(experience.closings)

    def action_values(self, values: Floats) -> Floats:
        """Q, as `[urgency, karma, action]`, when `values[urgency, karma]` follow."""
        by_prior = self._urgency.priors @ values
        before_closing = (self._closing @ by_prior.T).T
        later = np.empty((self._urgency.num_classes, *self._shape))
        for index, priors in enumerate(self._urgency.next_prior):
            in_general = self._by_action @ before_closing[priors].take(self._landing)
            later[index] = (self._by_state @ by_prior[priors].ravel()).reshape(self._shape)
            later[index] += in_general.T * self._per_general_sample
        later *= self._discount * self._per_sample
        return self._rewards + later[self._urgency.classes]

    def values(
        self, values: Floats, *, table: Policy | None = None, bonus: Floats | float = 0.0, sweeps: int = _MOST_SWEEPS
    ) -> Floats:
        """Value iteration from `values`: for `table`, or for the best known actions once `bonus` is added to Q."""
        bonus = np.where(self.allowed & (self.samples > 0), bonus, -np.inf)
        # A balance at which no action has been tried keeps its value.
        known = np.isfinite(bonus).any(axis=-1)
        for _ in range(sweeps):
            action_values = self.action_values(values)
            if table is None:
                best = (action_values + bonus).argmax(axis=-1, keepdims=True)
                updated = np.take_along_axis(action_values, best, axis=-1)[..., 0]
            else:
                updated = (table * np.where(self.samples > 0, action_values, values[..., None])).sum(axis=-1)
            change = np.where(known, updated - values, 0)
            # A change that all states share would recur for ever, so it is summed at once (MacQueen's extrapolation).
            values = values + change + self._discount / (1 - self._discount) * np.median(change)
            if np.ptp(change) <= _SWEEP_TOLERANCE * (1 - self._discount) * abs(values).mean():
                break
        return values


def landings(experience: OwnExperience) -> tuple[Integers, Integers]:
    """The columns of `by_action` that have occurred, and where each leads.

    The latter is `[event, karma]`: an index into the flattened `[outcome, balance before the close]`.
    """
    balances = experience.balances
    events = np.flatnonzero(experience.by_action.events.sum(axis=0))
    outcomes, change = np.divmod(events, 2 * balances + 1)
    landing = np.clip(np.arange(balances) + (change - balances)[:, None], 0, balances - 1)
    return events, outcomes[:, None] * balances + landing


def closing_chances(counts: Floats) -> Matrix:
    """`[balance before, balance after]`. A balance that was seldom seen changes as the nearest well-seen one does."""
    karma = np.arange(len(counts))
    totals = counts.sum(axis=1)
    if not totals.any():
        return sparse.eye_array(len(counts), format="csr")
    seen = np.flatnonzero(totals >= min(_WELL_SEEN, totals.max()))
    nearest = seen[abs(karma[:, None] - seen).argmin(axis=1)]
    rows, columns = counts[nearest].nonzero()
    chances = counts[nearest[rows], columns] / totals[nearest[rows]]
    shifted = np.clip(columns + rows - nearest[rows], 0, karma[-1])
    return sparse.csr_array((chances, (rows, shifted)), counts.shape)
