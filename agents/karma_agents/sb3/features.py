"""Features that suit the problem: smooth in the balance, and separate for each type and urgency."""

from collections.abc import Sequence

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


def _bumps(balances: int, count: int) -> torch.Tensor:
    """`[balance, bump]`: Gaussians that sum to 1, evenly spaced in the square root of the balance."""
    place = np.sqrt(np.arange(balances) + 1.0) - 1
    distance = place[:, None] / max(place[-1], 1e-9) * (count - 1) - np.arange(count)
    heights = np.exp(-(distance**2))
    return torch.as_tensor(heights / heights.sum(axis=1, keepdims=True), dtype=torch.float32)


class BalanceBumps(BaseFeaturesExtractor):
    """Gaussian bumps over the balance, at several widths, in the block of the agent's type and urgency.

    The best bid is a smooth function of the balance, so a linear policy on these beats a deep network on
    the raw observation. The wide bumps carry what is learned to balances that are seldom seen.
    Saved models name this class and its module, so neither may move.
    """

    table: torch.Tensor

    def __init__(
        self,
        observation_space: gymnasium.Space[np.ndarray],
        types: int,
        urgencies: int,
        balances: int,
        bumps: Sequence[int],
    ) -> None:
        super().__init__(observation_space, types * urgencies * sum(bumps))
        self._urgencies, self._blocks = urgencies, types * urgencies
        self.register_buffer("table", torch.cat([_bumps(balances, count) for count in bumps], dim=1))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        urgency, karma, kind = observations.long().unbind(dim=1)
        features = self.table.new_zeros((len(karma) * self._blocks, self.table.shape[1]))
        rows = torch.arange(0, len(features), self._blocks, device=karma.device) + kind * self._urgencies + urgency
        features.index_copy_(0, rows, self.table.index_select(0, karma.clamp(max=len(self.table) - 1)))
        return features.view(len(karma), -1)
