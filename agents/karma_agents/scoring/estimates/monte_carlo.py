"""A Monte Carlo estimate of the regret of an agent that is no table, from the step regrets of its own episodes.

By the performance difference lemma, the discounted sum of V_best(s) - Q_best(s, action) along the agent's own path
has the agent's regret as its mean, whatever the agent sees or remembers. The lemma is credited to Kakade and Langford,
"Approximately Optimal Approximate Reinforcement Learning" (2002); the citation is second-hand.
"""

import math

import numpy as np
from scipy import special

from karma_agents.bidders.doubts import unless
from karma_agents.bidders.environments.probe import Probe
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.rollouts import rollout
from karma_agents.scoring.measurement import NOT_SETTLED, Gain
from karma_gym import Equilibrium
from karma_gym.arrays import Floats, Integers
from karma_gym.nash.scoring.evaluate import evaluate_quietly
from karma_gym.nash.scoring.step_regret import StepRegret

TAIL = 1e-4
"""An episode runs until the rest of time has this share of the discounted weight."""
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


def _episodes(reader: Reader, probe: Probe, horizon: int, seed: int | None, rng: np.random.Generator) -> Integers:
    """One episode of each learner, as `[(type, urgency, karma, action), step, learner]`."""
    moves = rollout(reader.actor, probe, horizon, seed, rng)
    steps = min(moves.shape[1], *(arena.first_ending or horizon for arena in probe.arenas))
    if steps < horizon:
        raise ValueError(
            f"{reader.wrapper_names} ends the episode, or holds it back, at step {steps}, and regret is measured over "
            f"{horizon}; pass Agent(model, wrappers=...) without that wrapper"
        )
    return moves


def _margin(samples: Floats) -> float:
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


def estimate_regret(reader: Reader, nash: Equilibrium, episodes: int | None, seed: int) -> Gain:
    """The mean of Σ γᵗ (V_best - Q_best) over episodes that start from the population's distribution."""
    discounts = nash.game.discounts
    horizon = math.ceil(math.log(TAIL) / math.log(max(discounts.max(), TAIL)))
    episodes = episodes or max(USUAL_STEPS // horizon, FEWEST_EPISODES)
    batches = max(math.ceil(episodes / _WIDEST), _USUAL_BATCHES if reader.may_share_draws else 1)
    step_regret = StepRegret(nash)
    rng = np.random.default_rng([seed, 1])
    totals: list[Floats] = []
    with reader.reading(seed):
        probe = reader.probe(math.ceil(episodes / batches), nash)
        affordable = 2 * USUAL_STEPS // (horizon * probe.width)
        batches = min(batches, max(affordable, _FEWEST_BATCHES))
        while len(totals) < batches or sum(map(len, totals)) < episodes:
            moves = _episodes(reader, probe, horizon, None if totals else int(rng.integers(2**31)), rng)
            weights = discounts[moves[0]] ** np.arange(horizon)[:, None]
            regrets = step_regret(*moves.reshape(4, -1)).reshape(weights.shape)
            totals.append((weights * regrets).sum(axis=0))
    regret = float(np.concatenate(totals).mean())
    best = evaluate_quietly(nash.policy, nash)
    doubts = unless(best.settled, NOT_SETTLED)
    return Gain(regret, best.best_value - regret, best.best_value, _margin(np.array(totals)), doubts=doubts)
