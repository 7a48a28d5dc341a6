"""SB3's actor-critic policies, made fast on batches of thousands. Saved models name these classes and this module."""

from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy

from karma_gym.arrays import Integers
from karma_gym.game.observations import KARMA, TYPE, URGENCY, OwnState

_MASKED_LOGIT = -1e8


def _is_traced() -> bool:
    """Whether torch is recording a graph, for `torch.jit.trace`, `torch.export`, `torch.compile` or ONNX.

    A graph would keep the results of NumPy's steps as constants, so those must be left out.
    """
    return torch.jit.is_tracing() or torch.compiler.is_compiling()  # type: ignore[attr-defined, no-untyped-call]


def _distinct(observations: torch.Tensor) -> tuple[Integers, Integers]:
    """One row of the batch for each state in it, and the number of each row's state, as from `np.unique`."""
    columns = observations.cpu().numpy().T.astype(np.int64, order="C")
    # The keys tell own states apart, and nothing else. An exporter's random example may hold negative numbers.
    if len(columns) > len(OwnState._fields) or columns.min() < 0:
        every_row = np.arange(len(observations))
        return every_row, every_row
    urgency, karma, types = columns[URGENCY], columns[KARMA], columns[TYPE]
    keys = (karma * (types.max() + 1) + types) * (urgency.max() + 1) + urgency
    num_keys = keys.max() + 1
    if num_keys > 100 * len(keys):
        _, rows, states = np.unique(keys, return_index=True, return_inverse=True)
        return rows, states

    # With few possible keys, a look-up table is faster than a sort.
    by_key = np.full(num_keys, -1)
    by_key[keys] = np.arange(len(keys))
    present = np.flatnonzero(by_key >= 0)
    rows = by_key[present]
    by_key[present] = np.arange(len(present))
    return rows, by_key.take(keys)


def _sampled(log_probs: torch.Tensor, states: torch.Tensor) -> torch.Tensor:
    """An action for each of `states`, from its row of `log_probs`: inverse transform sampling, by bisection."""
    if _is_traced():
        return torch.multinomial(log_probs.exp()[states], 1)[:, 0]
    cumulative = log_probs.double().exp().cumsum(dim=1).cpu().numpy()
    cumulative = (cumulative / cumulative[:, -1:]).ravel()
    uniform = torch.rand(len(states), dtype=torch.float64).numpy()
    width = log_probs.shape[1]
    row_starts = states.cpu().numpy() * width
    cells = row_starts.copy()
    while width > 1:
        half = width // 2
        cells += (cumulative.take(cells + (half - 1)) <= uniform) * half
        width -= half
    return torch.as_tensor(cells - row_starts, device=states.device)


def _taken(log_probs: torch.Tensor, states: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
    """`log_probs[states, actions]`, with a faster gradient."""
    return log_probs.view(-1).gather(0, states * log_probs.shape[1] + actions)


class _OncePerState:
    """A batch holds only some hundreds of states, so the network runs once for each. Equal states have equal masks."""

    def _heads(self: Any, obs: torch.Tensor, masks: Any = None) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The number of each row's state, each row's value, and each state's log-probabilities."""
        if masks is not None:
            masks = masks.reshape(obs.shape[0], -1)
        if _is_traced():
            states = torch.arange(obs.shape[0], device=obs.device)
        else:
            rows, numbers = _distinct(obs)
            states = torch.as_tensor(numbers, device=obs.device)
            obs = obs[rows]
            masks = None if masks is None else masks[rows]

        actor, critic = self.mlp_extractor(self.extract_features(obs))
        logits = self.action_net(actor)
        if masks is not None:
            allowed = masks if isinstance(masks, torch.Tensor) else torch.as_tensor(masks)
            logits = torch.where(allowed.to(logits.device, torch.bool), logits, _MASKED_LOGIT)
        values = self.value_net(critic).view(-1).gather(0, states)
        return states, values[:, None], logits.log_softmax(dim=1)

    def forward(self, obs: Any, deterministic: bool = False, action_masks: Any = None) -> Any:
        states, values, log_probs = self._heads(obs, action_masks)
        actions = log_probs.argmax(dim=1)[states] if deterministic else _sampled(log_probs.detach(), states)
        return actions, values, _taken(log_probs, states, actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor, action_masks: Any = None) -> Any:
        states, values, log_probs = self._heads(obs, action_masks)
        entropies = -(log_probs.exp() * log_probs).sum(dim=1)
        return values, _taken(log_probs, states, actions.long()), entropies.gather(0, states)

    def predict_values(self, obs: Any) -> torch.Tensor:
        _, values, _ = self._heads(obs)
        return values


class BatchedPolicy(_OncePerState, ActorCriticPolicy):
    """For PPO and A2C."""


class BatchedMaskablePolicy(_OncePerState, MaskableActorCriticPolicy):
    """For MaskablePPO."""
