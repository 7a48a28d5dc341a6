"""Self-play through SuperSuit: every agent of the PettingZoo environment shares one PPO policy.

This route loses seeds, masks and the mark of a truncated episode. `karma_agents.make_vec_env` keeps them.
"""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import karma_agents
import karma_gym as kg

env = kg.parallel_env(game="paper", num_agents=100)
env.reset(seed=0)  # SuperSuit cannot be seeded, but its copy of the environment carries on this stream.
set_random_seed(0)
env = supersuit.observation_lambda_v0(env, lambda seen, _: seen["observation"], lambda space: space["observation"])
env = supersuit.pettingzoo_env_to_vec_env_v1(env)
env = supersuit.concat_vec_envs_v1(env, 1, base_class="stable_baselines3")

model = PPO("MlpPolicy", env, gamma=0.8, n_steps=32, batch_size=800, n_epochs=4, learning_rate=3e-3)
model.learn(20_000)
print(f"relative exploitability {karma_agents.score(model, 'paper').relative_exploitability:.1%}")
