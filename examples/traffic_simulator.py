"""Another simulator chooses who meets whom: here, cars that reach the same junction in the same minute."""

import numpy as np

import karma_gym as kg

rng = np.random.default_rng(0)
economy = kg.Economy("paper", num_agents=200, seed=0)
recorder = kg.Recorder(economy)

for _day in range(50):
    economy.begin_epoch()
    for _minute in range(5):
        cars = rng.choice(economy.num_agents, size=(20, 2), replace=False)
        bids = economy.urgency[cars] * (economy.karma[cars] + 1) // 2
        right_of_way = economy.interact(cars, bids).won
    recorder.add(economy.close_epoch())

print(f"in the last minute, cars {cars[right_of_way][:3]} were among the first to cross")
print(f"efficiency {recorder.result().metrics.efficiency:.2f}")
