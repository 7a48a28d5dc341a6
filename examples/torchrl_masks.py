"""Self-play with TorchRL: a shared, masked policy, trained by REINFORCE. Needs torchrl."""

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, PettingZooWrapper, check_env_specs
from torchrl.modules import MaskedCategorical, ProbabilisticActor

import karma_agents
import karma_gym as kg

torch.manual_seed(0)
game = kg.load_game("paper")
env = PettingZooWrapper(kg.parallel_env(game, num_agents=50), use_mask=True, categorical_actions=True, seed=0)
check_env_specs(env)

network = torch.nn.Sequential(torch.nn.Linear(3, 64), torch.nn.Tanh(), torch.nn.Linear(64, game.num_actions))


def logits(seen):
    return network(seen / torch.tensor([0.25, 6, 1]) - torch.tensor([2, 1, 0]))


actor = ProbabilisticActor(
    TensorDictModule(logits, [("agent", "observation", "observation")], [("agent", "logits")]),
    in_keys={"logits": ("agent", "logits"), "mask": ("agent", "action_mask")},
    out_keys=[env.action_key],
    distribution_class=MaskedCategorical,
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)

for _ in range(30):
    rollout = env.rollout(20, actor)
    returns = rollout["next", "agent", "reward"].squeeze(-1).clone()
    for epoch in reversed(range(len(returns) - 1)):
        returns[epoch] += 0.8 * returns[epoch + 1]
    loss = -(rollout["agent", "action_log_prob"] * (returns - returns.mean(dim=1, keepdim=True))).mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


def bid_probabilities(observations):
    seen = torch.as_tensor(observations)
    return logits(seen).masked_fill(torch.arange(game.num_actions) > seen[:, 1:2], -1e9).softmax(-1)


print(f"relative exploitability {karma_agents.score(bid_probabilities, game).relative_exploitability:.1%}")
