"""Times the paper's library on the paper's example, through its public interface, and prints JSON.

It runs in an environment of its own. The library's grid grows as it iterates, so iterations are timed
only once the grid has the 40 balances that the paper reports.
"""

import json
import random
import time

import karma_game_library as library
from karma_game_library.templates.karma_redistribution import karma_redistribution
from karma_game_library.templates.outcome import outcome
from karma_game_library.templates.overflow_distribution import overflow_distribution
from karma_game_library.templates.p_karma_transition import p_karma_transition
from karma_game_library.templates.p_outcome import p_outcome
from karma_game_library.templates.p_urgency_transition import p_urgency_transition
from karma_game_library.templates.payment import payment

AGENTS, FULL_GRID, SAMPLE, EPOCHS = 200, 40, 10, 100

parameters = library.GameParameters(
    num_agents=AGENTS,
    num_participants=2,
    num_types=1,
    num_urgencies=2,
    num_outcomes=2,
    num_average_karma=6,
    map_type_temp_preference={0: 0.8},
    lst_init_types=[0] * AGENTS,
    lst_init_urgencies=[0, 1] * (AGENTS // 2),
    lst_init_karmas=[6] * AGENTS,
    func_cost=lambda urgency, outcome: 3.0 * urgency * (1 - outcome),
    func_outcome=outcome.highest_bid,
    func_payment=payment.highest_bid_to_peer,
    # The library's own template for this fails on NumPy 2.4.
    func_urgency_transition=lambda atype, urgency, outcome, set_urgencies: random.randrange(2),
    func_overflow_distribution=overflow_distribution.none,
    func_karma_redistribution=karma_redistribution.none,
)
state, policy = library.StateDistribution(parameters), library.Policy(parameters)
optimizer = library.Optimizer(
    parameters,
    hyper_lambda=1000,
    hyper_dt=0.2,
    hyper_nu=0.5,
    func_prob_outcome=p_outcome.highest_bid,
    func_prob_karma_transition=p_karma_transition.highest_bid_to_peer_no_redistribution,
    func_prob_urgency_transition=p_urgency_transition.random,
)
while state.dist_matrix.shape[2] < FULL_GRID:
    optimizer.compute_iteration(state, policy)
start = time.perf_counter()
for _ in range(SAMPLE):
    optimizer.compute_iteration(state, policy)
iteration = (time.perf_counter() - start) / SAMPLE

simulator = library.Simulator(parameters, state)
agents = list(range(AGENTS))
start = time.perf_counter()
for _ in range(EPOCHS):
    simulator.begin_epoch()
    random.shuffle(agents)
    for first in range(0, AGENTS, 2):
        simulator.play_interaction(policy, agents[first : first + 2])
    simulator.close_epoch()
epoch = (time.perf_counter() - start) / EPOCHS

print(json.dumps({"iteration": iteration, "epoch": epoch, "grid": policy.prob_matrix.shape[2:]}))
