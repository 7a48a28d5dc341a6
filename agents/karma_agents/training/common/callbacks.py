"""What we add to the loop of a stable-baselines3 actor-critic: the LSTD critic and the moving magnet."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from karma_agents.sb3.actor_critic import Falling
from karma_agents.training.common.lstd import AdvantageScaler, LSTDCritic, generalised_advantages
from karma_gym import Game
from karma_gym.arrays import Floats
from karma_gym.game.observations import TYPE

_SB3_VF_COEF = 0.5


class LSTDCallback(BaseCallback):
    """After each rollout, fits the value head and replaces SB3's advantages. It also lowers the entropy bonus.

    With `vf_coef` above 0, SB3 trains the value head itself, and the advantages use its values.
    """

    model: Any

    def __init__(self, game: Game, settings: dict[str, Any]) -> None:
        super().__init__()
        self._settings = settings
        self._discounts = game.discounts
        bumps = None if settings.get("one_hot") else settings["bumps"]
        self._critic = LSTDCritic(game, bumps, settings["critic_memory"])
        self._scaler = AdvantageScaler(game)
        self._entropy_schedule = Falling(settings, "ent_coef")

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        remaining = 1 - self.model.num_timesteps / self._settings["steps"]
        self.model.ent_coef = self._entropy_schedule(remaining)

    def _on_rollout_end(self) -> None:
        buffer = self.model.rollout_buffer
        observations = np.concatenate([buffer.observations, self.locals["new_obs"][None]])
        non_terminal = 1 - np.concatenate([buffer.episode_starts[1:], self.locals["dones"][None]])
        if self._settings["vf_coef"]:
            values = self._network_values()
        else:
            self._critic.learn(observations, buffer.rewards, non_terminal)
            self.model.policy.value_net.weight.data[0] = torch.from_numpy(self._critic.weights)
            values = self._critic.values(observations)

        types = buffer.observations[..., TYPE].astype(np.int64)
        discounts = self._discounts.take(types)
        advantages = generalised_advantages(values, buffer.rewards, non_terminal, discounts, buffer.gae_lambda)
        buffer.returns[:] = advantages + values[:-1]
        if self.model.normalize_advantage and self._settings.get("scale_advantages", True):
            advantages = self._scaler.scaled(buffer.observations, advantages)
        buffer.advantages[:] = advantages

    def _network_values(self) -> Floats:
        """The network's value at each step of the rollout, and of the observation that follows it."""
        # MaskablePPO leaves the value of the step before in `locals`, so the last value is computed here.
        with torch.no_grad():
            last_values = self.model.policy.predict_values(torch.as_tensor(self.locals["new_obs"]))
        return np.concatenate([self.model.rollout_buffer.values, last_values.numpy().T])

    def _on_training_end(self) -> None:
        # Whoever trains the model further has no least-squares critic, and needs SB3's.
        self.model.vf_coef = self.model.vf_coef or _SB3_VF_COEF


class MagnetCallback(BaseCallback):
    """After each update, pulls the policy's weights w towards a trailing copy m, which then moves towards them.

        w ← (w + pull · m) / (1 + pull)        m ← m + rate · (w − m)

    This is the proximal step of magnetic mirror descent, after Sokota and others (2023). The logits are linear in the
    weights, so it is the same step on the logits of every state. It is taken outside the optimiser, as in decoupled
    weight decay, since Adam would rescale a penalty in the loss.
    """

    model: Any

    def __init__(self, pull: float, rate: float) -> None:
        super().__init__()
        self._pull = pull
        self._rate = rate

    def _on_training_start(self) -> None:
        policy = self.model.policy
        self._weights = [*policy.mlp_extractor.policy_net.parameters(), *policy.action_net.parameters()]
        self._magnets = [weights.detach().clone() for weights in self._weights]

    def _on_step(self) -> bool:
        return True

    # SB3 has no hook after an update, but one of these two follows each.
    def _on_rollout_start(self) -> None:
        self._attract()

    def _on_training_end(self) -> None:
        self._attract()

    @torch.no_grad()
    def _attract(self) -> None:
        for weights, magnet in zip(self._weights, self._magnets, strict=True):
            weights.lerp_(magnet, self._pull / (1 + self._pull))
            magnet.lerp_(weights, self._rate)
