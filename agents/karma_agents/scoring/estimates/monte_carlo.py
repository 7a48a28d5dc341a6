"""A Monte Carlo estimate of the regret of an agent that is no table, from the step regrets of its own episodes.

By the performance difference lemma, the discounted sum of V_best(s) - Q_best(s, action) along the agent's own path
has the agent's regret as its mean, whatever the agent sees or remembers. The lemma is credited to Kakade and Langford,
"Approximately Optimal Approximate Reinforcement Learning" (2002); the citation is second-hand.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from karma_agents.bidders.doubts import unless, unreadable
from karma_agents.bidders.environments.arenas import Moves
from karma_agents.bidders.environments.probe import Probe
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.rollouts import rollout
from karma_agents.scoring.estimates.trajectories import horizon
from karma_agents.scoring.measurement import NOT_SETTLED, Gain
from karma_agents.scoring.setting import InfiniteEquilibrium, Setting
from karma_gym import Equilibrium
from karma_gym.arrays import Floats, Integers
from karma_gym.economy.endowment import Start
from karma_gym.envs.arenas import make_arena
from karma_gym.game.observations import Observations, own_state
from karma_gym.meanfield import Field
from karma_gym.nash.informed.rival_equilibrium import RivalEquilibrium
from karma_gym.nash.rival.step_regret import RivalStepRegret
from karma_gym.nash.scoring.evaluate import evaluate_quietly
from karma_gym.nash.scoring.from_endowment import PathRegret, evaluate_from_endowment, flow_from_endowment
from karma_gym.nash.scoring.step_regret import StepRegret

USUAL_STEPS = 100_000
"""By default the episodes share this many steps."""
FEWEST_EPISODES = 400
"""With fewer, a normal interval is too hopeful."""
_WIDEST = 2048
_USUAL_BATCHES = 40
"""For an agent whose learners may share their random draws, so that only whole batches are independent."""
_FEWEST_BATCHES = 10
"""For one whose environment is so wide that the usual number would take more than twice the usual steps."""
_NORMAL_95 = 1.96


def _episodes(reader: Reader, probe: Probe, epochs: int, seed: int | None, rng: np.random.Generator) -> Moves:
    """One episode of each learner, as `[step, learner]`."""
    moves = rollout(reader.actor, probe, epochs, seed, rng)
    steps = min(len(moves.actions), *(arena.first_ending or epochs for arena in probe.arenas))
    if steps < epochs:
        raise unreadable(
            f"{reader.wrapper_names} ends the episode, or holds it back, at step {steps}, and regret is measured over "
            f"{epochs}; pass Agent(model, wrappers=...) without that wrapper"
        )
    return moves


def margin_of_batches(samples: Floats) -> float:
    """Half the 95 % interval of the mean of `samples[batch, episode]`.

    If an analysis of variance finds that the batches differ by more than chance, their episodes are not independent,
    and the interval comes from the batch means.
    """
    batches, width = samples.shape
    margin = _NORMAL_95 * float(samples.std(ddof=1)) / math.sqrt(samples.size)
    if batches < 2 or width < 2:
        return margin
    between = samples.mean(axis=1).var(ddof=1)
    within = samples.var(axis=1, ddof=1).mean()
    if width * between <= special.fdtri(batches - 1, samples.size - batches, 0.95) * within:
        return margin
    return max(margin, float(special.stdtrit(batches - 1, 0.975)) * math.sqrt(between / batches))


class _AmongFlow:
    """Learners in an infinite population that passes through the states of `arenas`, and stays in the last."""

    def __init__(self, arenas: list[Any]) -> None:
        self._arenas = arenas

    def _look_at(self, arena: Any) -> None:
        self.types, self.urgency, self.karma, self.epoch = arena.types, arena.urgency, arena.karma, arena.epoch
        self.last_auction = getattr(arena, "last_auction", None)

    def reset(self, rng: np.random.Generator) -> None:
        self._arenas[0].reset(rng)
        self._look_at(self._arenas[0])

    def step(self, actions: Integers, rng: np.random.Generator) -> Floats:
        arena = self._arenas[min(self.epoch, len(self._arenas) - 1)]
        arena.types, arena.urgency, arena.karma, arena.epoch = self.types, self.urgency, self.karma, self.epoch
        rewards = arena.step(actions, rng)
        self._look_at(arena)
        return rewards


def _follow_from_endowment(probe: Probe, nash: Equilibrium) -> PathRegret:
    """Let the probe's population start from the endowment, and return the step regrets there."""
    game = nash.game
    flow = flow_from_endowment(game, nash.policy)
    for count in {arena.count for arena in probe.arenas}:
        arenas = [make_arena(game, count, replace(nash, distribution=shares), None) for shares in flow]
        for arena in probe.arenas:
            if arena.count == count:
                arena.source = _AmongFlow(arenas)
    return PathRegret([Field(game, nash.policy, shares) for shares in flow])


def _step_regrets(probe: Probe, nash: InfiniteEquilibrium, start: Start) -> Callable[[Observations, Integers], Floats]:
    if isinstance(nash, RivalEquilibrium):
        if start == "endowment":
            raise ValueError(
                'start = "endowment": in the infinite game with observes = "rival_balance", an agent that has memory '
                "or uses its past can be scored only in the steady state. Leave start out, or set num_agents"
            )
        return RivalStepRegret(nash)
    step_regret = StepRegret(nash) if start == "steady_state" else _follow_from_endowment(probe, nash)

    def of_own_state(observations: Observations, actions: Integers) -> Floats:
        urgency, karma, types = own_state(observations)
        return step_regret(types, urgency, karma, actions)

    return of_own_state


def _best_value(nash: InfiniteEquilibrium, start: Start) -> tuple[float, bool]:
    """That of a best response to the Nash bidders, and whether it has settled."""
    if isinstance(nash, RivalEquilibrium):
        return nash.mean_value + nash.exploitability, nash.settled
    if start == "steady_state":
        at_rest = evaluate_quietly(nash.policy, nash)
        return at_rest.best_value, at_rest.settled
    path = evaluate_from_endowment(nash.game, nash.policy)
    return path.mean_value + path.regret, path.settled


def estimate_regret(reader: Reader, setting: Setting) -> Gain:
    """The mean of Σ γᵗ (V_best - Q_best) over episodes that start from the population's distribution."""
    nash = setting.infinite_nash
    epochs = horizon(nash.game)
    episodes = setting.episodes or max(USUAL_STEPS // epochs, FEWEST_EPISODES)
    batches = max(math.ceil(episodes / _WIDEST), _USUAL_BATCHES if reader.may_share_draws else 1)
    rng = np.random.default_rng([setting.seed, 1])
    totals: list[Floats] = []
    with reader.reading(setting.seed):
        probe = reader.probe(math.ceil(episodes / batches), nash)
        step_regret = _step_regrets(probe, nash, setting.start)
        affordable = 2 * USUAL_STEPS // (epochs * probe.width)
        batches = min(batches, max(affordable, _FEWEST_BATCHES))
        while len(totals) < batches or sum(map(len, totals)) < episodes:
            moves = _episodes(reader, probe, epochs, None if totals else int(rng.integers(2**31)), rng)
            types = own_state(moves.observations).types
            weights = nash.game.discounts[types] ** np.arange(epochs)[:, None]
            totals.append((weights * step_regret(*moves)).sum(axis=0))
    regret = float(np.concatenate(totals).mean())
    best, settled = _best_value(nash, setting.start)
    return Gain(regret, best - regret, best, margin_of_batches(np.array(totals)), doubts=unless(settled, NOT_SETTLED))
