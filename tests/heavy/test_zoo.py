"""Runs that the RL Zoo itself has written."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch
from stable_baselines3 import PPO

import karma_agents
import karma_gym as kg
from helpers import PAPER
from karma_experiments.inputs.zoo import zoo_agent

pytestmark = [pytest.mark.heavy, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

ID = "karma_gym/Bidder-v0"
RUN = Path("logs/ppo/karma_gym-Bidder-v0_1")
CONFIG = f"""
{ID}:
  policy: MlpPolicy
  n_timesteps: 64
  n_steps: 64
  gamma: 0.8
  policy_kwargs: dict(net_arch=[])
  env_wrapper: wrapper_of_the_run.Doubled
"""
WRAPPER = """
import gymnasium

class Doubled(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return 2 * observation
"""


def zoo(command, *arguments):
    common = ["--algo", "ppo", "--env", ID, "--gym-packages", "karma_gym", "--seed", "0", "-f", "logs"]
    subprocess.run([sys.executable, "-m", f"rl_zoo3.{command}", *common, *arguments], check=True)


def bid_by_urgency_and_balance(path):
    """Give the model a policy that depends on what the wrapper shows, with no need to train it."""
    model = PPO.load(path)
    bids = torch.arange(float(PAPER.num_actions))
    weights = {"weight": 2 * torch.outer(bids, torch.tensor([1, 0.05, 0])), "bias": -(bids**2)}
    model.policy.action_net.load_state_dict(weights)
    model.save(path)


def test_the_log_of_enjoy_scores_as_the_run_folder_does(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    Path("config.yml").write_text(CONFIG, encoding="utf-8")
    Path("wrapper_of_the_run.py").write_text(WRAPPER, encoding="utf-8")
    zoo("train", "--conf-file", "config.yml", "--eval-freq", "-1", "--env-kwargs", 'log:"training"')
    bid_by_urgency_and_balance(RUN / "karma_gym-Bidder-v0.zip")
    zoo("enjoy", "--no-render", "--stochastic", "-n", "20000", "--env-kwargs", 'log:"play"')

    written = sorted(Path("training").rglob("*"))
    of_folder = karma_agents.score(zoo_agent(RUN, PAPER))
    assert of_folder.verified
    assert written
    assert sorted(Path("training").rglob("*")) == written
    of_log = karma_agents.score(kg.load_log("play"))
    assert of_log.value == pytest.approx(of_folder.value, rel=0.02)
