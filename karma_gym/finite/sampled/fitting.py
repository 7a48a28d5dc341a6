"""Searching for one agent's best table, by model-based reinforcement learning.

Rounds of exploration alternate with planning in the counted model. Exploration favours the actions that may still
be the best. The final table is pessimistic instead, so that it does not pick actions that were only lucky.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.play import sampler_of
from karma_gym.finite.profile import Profile
from karma_gym.finite.sampled.critic import Critic
from karma_gym.finite.sampled.episodes import Deviator, Starts, Step, episodes, mean_epochs
from karma_gym.finite.sampled.hidden_state import FocalStep, LambdaReturns
from karma_gym.finite.sampled.informed_model import InformedExperience, InformedModel, Seen
from karma_gym.finite.sampled.informed_play import Signals, SignalSampler
from karma_gym.finite.sampled.joint_model import JointExperience
from karma_gym.finite.sampled.model import Model, OwnExperience
from karma_gym.finite.sampled.play import Play, Transitions, joined
from karma_gym.finite.search import trembling
from karma_gym.game.actions import affordable
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy

_ROUNDS = np.array([1, 1, 2, 4, 8, 16, 32]) / 64
"""Each round's part of the episodes. Early rounds are short, since an agent's own play shapes its rivals' balances."""
_FEWEST_ROUNDS = 5
_FEW_AGENTS = 8
"""Among this many agents or fewer, or on a graph, more rounds check the model against λ-returns."""
_MOST_CHECKS = 3
_CHECK = 12 / 64
_MODEL_DOUBT = 0.3
"""Those rounds also try actions that trail by about this much, in standard deviations of one sample."""
_NEGLIGIBLE_LOSS = 1e-4
"""The search ends early once noise is expected to cost the table less than this share of the agent's costs."""
_MOST_STEPS = 1_500_000
"""Of single agents in one batch, all of which may be held in memory."""
_OPTIMISM = 1.5
_PESSIMISM = 1.0
"""Both in standard errors."""
_TAIL = 0.05
_MOST_ENTRIES = 2_000_000
_MOST_BALANCES = 1500
_SPREAD_SAMPLES = 20_000
_INFORMED_ROUNDS = np.array([1, 1, 2, 4, 8]) / 16
_FIRST_TREMBLE = 0.3
_BYSTANDERS = 24
"""Among many agents, this many in each economy also count what they meet. They far outnumber the deviators."""


class Deviation(NamedTuple):
    table: Policy
    """`[urgency, karma, action]`, or with `signals`, `[urgency, karma, signal, action]`."""
    critic: Critic
    signals: Signals | None = None

    def sampler(self, game: Game) -> Deviator:
        return sampler_of(game, [self.table]) if self.signals is None else SignalSampler(self.signals, self.table)


def grid_balances(game: Game, num_agents: int, richest: int, actions: int) -> int:
    """How many balances a table tells apart: well past the `richest` usual one, if the rules and memory allow."""
    balances = 2 * richest + int(abs(game.prices).max()) + 8
    if not game.is_open:
        balances = min(balances, round(game.mean_karma * num_agents) + 1)
    most = min(_MOST_BALANCES, _MOST_ENTRIES // (game.num_urgencies * actions))
    return max(min(balances, most, (game.currency.cap or most) + 1), 2)


def sample_transitions(play: Play, agents: Integers, epochs: int) -> Transitions:
    """Play on, and return what happened to `agents` in all the economies."""
    places = (np.arange(len(play))[:, None] * play.profile.num_agents + agents).ravel()
    return joined([play.step().of(places) for _ in range(epochs)])


def _spread(critic: Critic, action_values: Floats, sample: Transitions) -> Floats:
    """`[urgency]`: the standard deviation of one sample of Q."""
    karma = np.minimum(sample.karma, action_values.shape[1] - 1)
    residuals = critic.targets(sample) - action_values[sample.urgency, karma, sample.actions]
    levels = len(action_values)
    # One more sample with the common spread keeps a rare level from seeming certain.
    squares = np.bincount(sample.urgency, residuals**2, levels) + np.mean(residuals**2)
    return np.sqrt(squares / (np.bincount(sample.urgency, minlength=levels) + 1))


class _ActionRanking:
    """The actions of each state, judged by estimates of Q and their standard errors, `[urgency, karma, action]`."""

    def __init__(self, model: Model | InformedModel, action_values: Floats, errors: Floats) -> None:
        self.model = model
        self.errors = errors
        self._allowed = model.allowed
        self._tried = model.samples > 0
        cautious = np.where(self._allowed & self._tried, action_values - _PESSIMISM * errors, -np.inf)
        best = cautious.argmax(axis=-1, keepdims=True)
        self.table: Policy = (best == np.arange(action_values.shape[-1])).astype(float)
        self.action_values = action_values
        self._gaps = np.take_along_axis(action_values, best, axis=-1) - action_values
        self._gap_errors = np.hypot(errors, np.take_along_axis(errors, best, axis=-1)) + 1e-300

    def _scores(self, doubt: Floats | float = 0.0) -> Floats:
        """By how many standard errors each action trails the chosen one, once `doubt` is added to those."""
        return np.clip(self._gaps / (self._gap_errors + doubt), -30, 30)

    def exploring(self, doubt: Floats | float = 0.0) -> Policy:
        """A table that spreads its tries over the actions that may still be the best."""
        promise = np.exp(-0.5 * (np.maximum(self._scores(doubt), 0) / _OPTIMISM) ** 2)
        weights = self._allowed * np.where(self._tried, promise, 1)
        return weights / weights.sum(axis=-1, keepdims=True)

    def expected_loss(self, sample: Transitions) -> float:
        """In the states of `sample`, the mean expected improvement of the most promising action over the chosen one."""
        scores = self._scores()
        density = np.exp(-0.5 * scores**2) / math.sqrt(2 * math.pi)
        improvement = self._gap_errors * (density - scores * ndtr(-scores))
        losses = (improvement * self._allowed * (1 - self.table)).max(axis=-1)
        return float(losses[sample.urgency, np.minimum(sample.karma, losses.shape[1] - 1)].mean())


def _batches(starts: Starts, team: Integers, behaviour: Deviator, copies: int) -> Iterator[Iterator[Step]]:
    """About `copies` episodes of each lineage, in which an agent of `team` follows `behaviour`."""
    discount = starts.profile.discount_of(team[0])
    steps = copies * starts.lineages * starts.profile.num_agents * mean_epochs(discount)
    batches = min(math.ceil(steps / _MOST_STEPS), copies)
    for _ in range(batches):
        play = starts.fresh(math.ceil(copies / batches), roughly=True)
        seats = starts.rng.choice(team, len(play))
        yield episodes(play, discount, starts.rng, starts.budget, seats=seats, strategy=behaviour, tail=_TAIL)
        if starts.budget.is_up():
            return


class _Learner:
    """The experience of the agents of `team`, and what planning has made of it."""

    def __init__(self, starts: Starts, team: Integers, actions: int, seen: Transitions) -> None:
        self._starts = starts
        self._team = team
        self._rng = starts.rng
        self._game = game = starts.profile.game
        self._kind = int(starts.profile.types[team[0]])
        self._discount = float(game.discounts[self._kind])
        self._agents = starts.profile.num_agents
        balances = grid_balances(game, self._agents, int(np.quantile(seen.karma, 0.999)), actions)
        self._experience = OwnExperience(game, self._kind, self._agents, balances, actions)
        self._experience.add(seen, by_state=False)
        self.joint = JointExperience(starts.profile, team, actions)
        allowed = np.stack([affordable(game, np.arange(balances), actions)] * game.num_urgencies)
        self.at_random: Policy = allowed / allowed.sum(axis=-1, keepdims=True)
        self._values = np.zeros((game.num_urgencies, balances))
        self._spread = np.zeros((game.num_urgencies, 1, 1))
        """The standard deviation of one sample of Q."""

    @property
    def critic(self) -> Critic:
        return Critic(self._game, self._kind, self._values)

    def _batches(self, table: Policy, copies: int) -> Iterator[Iterator[Step]]:
        return _batches(self._starts, self._team, sampler_of(self._game, [table]), copies)

    def explore(self, table: Policy, copies: int) -> Transitions:
        """Count the transitions of more episodes, and return a sample of them."""
        for batch in self._batches(table, copies):
            steps = list(batch) if self.joint.usable else batch
            if isinstance(steps, list):
                self.joint.add(steps)
            own = joined([step.everyone.of(step.focal) for step in steps])
            self._experience.add(own)
        return own.of(self._rng.integers(len(own.karma), size=_SPREAD_SAMPLES))

    def plan(self, sample: Transitions) -> _ActionRanking:
        model = Model(self._experience)
        precision = np.sqrt(np.where(model.samples > 0, model.samples, 1))
        self._values = model.values(self._values, bonus=-_PESSIMISM * self._spread / precision)
        action_values = model.action_values(self._values)
        self._spread = _spread(self.critic, action_values, sample)[:, None, None]
        return _ActionRanking(model, action_values, self._spread / precision)

    def doubting(self, ranking: _ActionRanking) -> Policy:
        """A table that also tries what the model is sure is worse, in case it is biased."""
        return (ranking.table + ranking.exploring(doubt=_MODEL_DOUBT * self._spread)) / 2

    def corrected(self, ranking: _ActionRanking, copies: int) -> _ActionRanking:
        """One step of policy iteration on λ-returns."""
        values = (ranking.table * ranking.action_values).sum(axis=-1)
        returns = LambdaReturns(Critic(self._game, self._kind, values), ranking.action_values, self._discount)
        for steps in self._batches(self.doubting(ranking), copies):
            returns.add([FocalStep.of(step, self._starts.profile.types) for step in steps])
        return _ActionRanking(ranking.model, returns.action_values(), ranking.errors)


def fit_deviation(starts: Starts, team: Integers, actions: int, seen: Transitions, copies: int) -> Deviation:
    """The best table found for an agent of `team`, all of whom have one type.

    Args:
        seen: Transitions of the team under the profile itself.
        copies: About the most episodes of each lineage.
    """
    budget = starts.budget
    learner = _Learner(starts, team, actions, seen)
    behaviour = learner.at_random
    for number, part in enumerate(_ROUNDS, start=1):
        sample = learner.explore(behaviour, math.ceil(part * copies))
        ranking = learner.plan(sample)
        negligible = ranking.expected_loss(sample) <= _NEGLIGIBLE_LOSS * abs(sample.rewards.mean())
        if budget.is_up() or (number >= _FEWEST_ROUNDS and negligible):
            break
        behaviour = ranking.exploring()
    if learner.joint.usable and not budget.ran_out:
        learner.explore(learner.doubting(ranking), math.ceil(_MOST_CHECKS * _CHECK * copies))
    if learner.joint.usable:
        return Deviation(learner.joint.improved(ranking.table), learner.critic)
    profile = starts.profile
    if profile.num_agents <= _FEW_AGENTS or profile.game.auction.matching != "random":
        for _ in range(0 if budget.ran_out else _MOST_CHECKS):
            before = ranking.table
            ranking = learner.corrected(ranking, math.ceil(_CHECK * copies))
            if budget.ran_out or np.array_equal(ranking.table, before):
                break
    return Deviation(ranking.table, learner.critic)


def _witnesses(profile: Profile, team: Integers, step: Step) -> Integers:
    """The places of the deviators, and among many agents, of some of `team` who were in no auction with one."""
    agents = profile.num_agents
    if agents <= _FEW_AGENTS or profile.game.auction.matching != "random" or profile.game.options is not None:
        return step.focal
    is_focal = np.zeros(step.everyone.karma.size, dtype=bool)
    is_focal[step.focal] = True
    is_bystander = ~is_focal
    for members, _, _ in step.auctions:
        is_bystander[members[:, is_focal.take(members).any(axis=0)]] = False
    places = (np.arange(len(step.focal))[:, None] * agents + team[:_BYSTANDERS]).ravel()
    return np.concatenate([step.focal, places[is_bystander[places]]])


def _signals_for(starts: Starts, team: Integers, blind: Deviation, balances: int, most: int) -> Signals:
    """Their bins fit the balances that arise when an agent of `team` plays the blind deviation."""
    steps = next(_batches(starts, team, blind.sampler(starts.profile.game), 1))
    karma = np.vstack([step.everyone.karma for step in steps])
    return Signals(starts.profile, karma, balances, most)


def fit_informed_deviation(starts: Starts, team: Integers, blind: Deviation, copies: int) -> Deviation:
    """As `fit_deviation`, for an agent who also sees a signal of the others' balances. It starts from `blind`."""
    profile = starts.profile
    game = profile.game
    kind = int(profile.types[team[0]])
    levels, balances, actions = blind.table.shape
    most = max(_MOST_ENTRIES // blind.table.size, 4)
    signals = _signals_for(starts, team, blind, balances, most)
    experience = InformedExperience(profile, kind, signals, balances, actions, most)
    shape = (levels, balances, signals.count, actions)
    first = trembling(blind.table, affordable(game, np.arange(balances), actions), _FIRST_TREMBLE)
    behaviour = np.broadcast_to(first[:, :, None], shape)
    values = blind.critic.values(*np.indices((levels, balances)))
    for part in _INFORMED_ROUNDS:
        for batch in _batches(starts, team, SignalSampler(signals, behaviour), math.ceil(part * copies)):
            seen = Seen.joined([experience.seen(step, _witnesses(profile, team, step)) for step in batch])
            experience.add(seen)
        model = InformedModel(experience)
        paired = model.paired_values(values)
        spread = _spread(Critic(game, kind, values), paired, experience.paired(seen))[:, None, None]
        errors = np.hypot(spread * np.sqrt(model.variance), abs(game.costs[kind]).max() * model.untried)
        values = model.values(values, bonus=-_PESSIMISM * errors)
        ranking = _ActionRanking(model, model.action_values(values), errors)
        behaviour = ranking.exploring().reshape(shape)
    return Deviation(ranking.table.reshape(shape), Critic(game, kind, values), signals)
