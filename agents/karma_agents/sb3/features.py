"""`karma_gym.wrappers.BalanceFeatures` inside the network, so that a model takes the raw observation."""

from collections.abc import Sequence

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from karma_gym.wrappers import balance_bumps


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
        self.register_buffer("table", torch.from_numpy(balance_bumps(balances, bumps)))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        urgency, karma, kind = observations.long().unbind(dim=1)
        features = self.table.new_zeros((len(karma) * self._blocks, self.table.shape[1]))
        rows = torch.arange(0, len(features), self._blocks, device=karma.device) + kind * self._urgencies + urgency
        features.index_copy_(0, rows, self.table.index_select(0, karma.clamp(max=len(self.table) - 1)))
        return features.view(len(karma), -1)
