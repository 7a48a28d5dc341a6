"""SB3's actor-critic policies, made fast on batches of thousands. Saved models name these classes and this module."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy

Indices = NDArray[np.int64]


def _distinct(observations: torch.Tensor) -> tuple[Indices, Indices]:
    """One row of the batch for each state in it, and each row's place among those."""
    urgency, karma, types = observations.cpu().numpy().T.astype(np.int64, order="C")
    keys = (karma * (types.max() + 1) + types) * (urgency.max() + 1) + urgency
    if (size := keys.max() + 1) > 100 * len(keys):
        return np.unique(keys, return_index=True, return_inverse=True)[1:]
    places = np.full(size, -1)
    places[keys] = np.arange(len(keys))
    seen = np.flatnonzero(places >= 0)
    rows = places[seen]
    places[seen] = np.arange(len(seen))
    return rows, places.take(keys)


def _drawn(log_chances: torch.Tensor, places: Indices) -> Indices:
    """For each of `places`, a cell of that row of the flattened table, found by bisection."""
    totals = log_chances.double().exp().cumsum(dim=1).cpu().numpy()
    totals, width = (totals / totals[:, -1:]).ravel(), log_chances.shape[1]
    uniform, cells = torch.rand(len(places), dtype=torch.float64).numpy(), places * width
    while width > 1:
        half = width // 2
        cells += (totals.take(cells + (half - 1)) <= uniform) * half
        width -= half
    return cells


class _OncePerState:
    """A batch holds only some hundreds of states, so the network runs once for each. Equal states have equal masks."""

    def _heads(self: Any, observations: torch.Tensor, masks: Any = None) -> tuple[Indices, torch.Tensor, torch.Tensor]:
        rows, places = _distinct(observations)
        actor, critic = self.mlp_extractor(self.extract_features(observations[rows]))
        logits = self.action_net(actor)
        if masks is not None:
            allowed = torch.as_tensor(masks.reshape(len(places), -1)[rows], dtype=torch.bool, device=logits.device)
            logits = torch.where(allowed, logits, -1e8)
        return places, self.value_net(critic), logits.log_softmax(dim=1)

    def forward(self, obs: Any, deterministic: bool = False, action_masks: Any = None) -> Any:
        places, values, log_chances = self._heads(obs, action_masks)
        rows, width = torch.as_tensor(places, device=obs.device), log_chances.shape[1]
        if deterministic:
            cells = rows * width + log_chances.argmax(dim=1)[rows]
        else:
            cells = torch.as_tensor(_drawn(log_chances.detach(), places), device=obs.device)
        return cells - rows * width, values.view(-1).gather(0, rows)[:, None], log_chances.view(-1).gather(0, cells)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor, action_masks: Any = None) -> Any:
        places, values, log_chances = self._heads(obs, action_masks)
        rows = torch.as_tensor(places, device=obs.device)
        entropies = -(log_chances.exp() * log_chances).sum(dim=1)
        taken = log_chances.view(-1).gather(0, rows * log_chances.shape[1] + actions.long())
        return values.view(-1).gather(0, rows)[:, None], taken, entropies.gather(0, rows)

    def predict_values(self, obs: Any) -> torch.Tensor:
        places, values, _ = self._heads(obs)
        return values.view(-1).gather(0, torch.as_tensor(places, device=obs.device))[:, None]


class BatchedPolicy(_OncePerState, ActorCriticPolicy):
    """For PPO and A2C."""


class BatchedMaskablePolicy(_OncePerState, MaskableActorCriticPolicy):
    """For MaskablePPO."""
