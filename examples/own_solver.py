"""An equilibrium algorithm of your own on the public mean-field model, judged by the solver's certificate.

Everyone moves a part of the way to the best response. That settles if the equilibrium is pure, and circles if it mixes.
"""

import numpy as np

import karma_gym as kg
from karma_gym.meanfield import DecisionProblem, Field, initial_distribution


def damped_best_response(game, rate=0.1, iterations=200):
    """For a game with one type and a cap, so that the arrays keep their shape."""
    balances = game.currency.cap + 1
    distribution = initial_distribution(game, balances)
    policy = np.zeros((*distribution.shape, balances))
    policy[..., 0] = 1
    for _ in range(iterations):
        problem = DecisionProblem(Field(game, policy, distribution), balances=balances, actions=balances)
        # The population moves first, by the policy that made the field: only then do payments and receipts balance.
        distribution[0] = problem.push(policy[0], distribution[0])
        policy[0] += rate * (problem.best_response() - policy[0])
    return policy, distribution


for mean_karma in (3, 6):
    game = kg.load_game("paper").replace(mean_karma=mean_karma, currency={"cap": 12})
    certificate = kg.certify(game, *damped_best_response(game))
    verdict = "certified" if certificate.holds else "not certified: " + "; ".join(certificate.failures())
    print(f"Mean Karma {mean_karma}, exploitability {certificate.exploitability:.1e}, {verdict}")
