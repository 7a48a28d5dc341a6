"""An agent and a learning algorithm of your own.

karma-gym evaluate examples/own_algorithm.py:thirds
karma-gym sweep examples/own_algorithm.toml
karma-gym suite examples/own_algorithm.py:within_budget --quick
"""

import numpy as np


def thirds(observations):
    """From rows of (urgency level, karma, type) to bids."""
    urgency, karma, *_ = observations.T
    return np.ceil(urgency * karma / 3)


def best_fraction(env, seed, epochs=100):
    """Try ten rules of the form "bid this part of the balance when urgent", and keep the one that earns most.

    A sweep hands in a Gymnasium vector environment, and scores each bidder that is yielded.
    """

    def rule(fraction):
        def bids(observations):
            urgency, karma, *_ = observations.T
            return np.ceil(fraction * (urgency > 0) * karma)

        return bids

    earnings = {}
    for fraction in np.linspace(1, 0.1, 10):
        observations, _ = env.reset(seed=seed)
        earnings[fraction] = 0.0
        for epoch in range(epochs):
            observations, rewards, *_ = env.step(rule(fraction)(observations))
            earnings[fraction] += env.game.discounts[0] ** epoch * rewards.mean()
        yield rule(max(earnings, key=earnings.get))


def within_budget(env, seed, steps=1_000_000):
    """The same for the suite, which says how many agent-steps it may take."""
    *_, best = best_fraction(env, seed, epochs=steps // (10 * env.num_envs))
    return best
