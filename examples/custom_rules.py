"""A user's own allocation, payment and redistribution. Each is written once, and is solved and simulated."""

import numpy as np

import karma_gym as kg


def proportional_lottery(bids):
    """Each seat's chance to win. `bids[group, seat]` is ranked from high to low."""
    tickets = (bids + 0.1) ** 2
    return tickets / tickets.sum(axis=1, keepdims=True)


def all_pay(bids, won):
    """What each seat pays: here its bid, whether it wins or not."""
    return bids


def wealth_levy(karma):
    """What each balance hands in, to be shared out again: a fifth of all that it holds above 8."""
    return 0.2 * np.maximum(karma - 8, 0)


paper = kg.load_game("paper")
games = {
    "proportional lottery": paper.replace(auction={"allocation": proportional_lottery, "max_bid": 12}),
    "all pay": paper.replace(auction={"payment": all_pay, "receiver": "society"}),
    "wealth levy": paper.replace(currency={"redistribution": wealth_levy}),
}
for name, game in games.items():
    nash = kg.solve(game)
    run = kg.simulate(game, nash.policy, num_agents=5000, epochs=100, seed=0, start=nash)
    print(f"{name}: {nash.message}, cost {nash.mean_cost:.3f} predicted and {run.mean_cost:.3f} simulated")
