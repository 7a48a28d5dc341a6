"""Self-play with RLlib's PPO: one shared module, which applies the action mask. Needs ray[rllib]."""

import os

import numpy as np
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.apis import ValueFunctionAPI
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.core.rl_module.torch import TorchRLModule
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import karma_agents
import karma_gym as kg


class MaskedBidder(TorchRLModule, ValueFunctionAPI):
    def setup(self):
        self.body = torch.nn.Sequential(torch.nn.Linear(3, 64), torch.nn.Tanh())
        self.logits, self.value = torch.nn.Linear(64, int(self.action_space.n)), torch.nn.Linear(64, 1)

    def _features(self, batch):
        return self.body(batch["obs"]["observation"] / torch.tensor([0.25, 6, 1]) - torch.tensor([2, 1, 0]))

    def _forward(self, batch, **kwargs):
        logits = self.logits(self._features(batch))
        return {"action_dist_inputs": logits.masked_fill(batch["obs"]["action_mask"] == 0, -1e9)}

    def compute_values(self, batch, embeddings=None):
        return self.value(self._features(batch)).squeeze(-1)


os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
ray.init(include_dashboard=False)
register_env("karma", lambda _: ParallelPettingZooEnv(kg.parallel_env(game="paper", num_agents=20, max_cycles=100)))
algorithm = (
    PPOConfig()
    .environment("karma")
    .env_runners(num_env_runners=0)
    .multi_agent(policies={"bidder"}, policy_mapping_fn=lambda *_, **__: "bidder")
    .rl_module(rl_module_spec=RLModuleSpec(module_class=MaskedBidder))
    .training(gamma=0.8, lambda_=0.5, lr=5e-3, train_batch_size_per_learner=200, minibatch_size=200, num_epochs=1)
    .debugging(seed=0)
    .build_algo()
)
for _ in range(5):
    algorithm.train()


def bid_probabilities(observations):
    mask = np.arange(kg.load_game("paper").num_actions) <= observations[:, 1:2]
    batch = {"obs": {"observation": torch.as_tensor(observations), "action_mask": torch.as_tensor(mask)}}
    return algorithm.get_module("bidder").forward_inference(batch)["action_dist_inputs"].softmax(-1)


print(f"relative exploitability {karma_agents.score(bid_probabilities, 'paper').relative_exploitability:.1%}")
algorithm.stop()
ray.shutdown()
