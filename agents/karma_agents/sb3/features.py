"""`karma_gym.wrappers.BalanceFeatures` inside the network, so that a model takes the raw observation."""

from collections.abc import Sequence

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from karma_gym.game.observations import OwnState
from karma_gym.wrappers import balance_bumps


class BalanceBumps(BaseFeaturesExtractor):
    """Gaussian radial basis functions of the balance, at several widths, in the block of the type and urgency.

    The best bid is a smooth function of the balance, so a linear policy on these beats a deep network on
    the raw observation. The wide functions carry what is learned to balances that are seldom seen.
    Saved models name this class and its module, so neither may move.
    """

    table: torch.Tensor
    own_columns = len(OwnState._fields)
    __constants__ = ("own_columns",)  # TorchScript reads no globals.

    def __init__(
        self,
        observation_space: gymnasium.Space[np.ndarray],
        types: int,
        urgencies: int,
        balances: int,
        bumps: Sequence[int],
    ) -> None:
        super().__init__(observation_space, types * urgencies * sum(bumps))
        self._urgencies = urgencies
        self._blocks = types * urgencies
        self.register_buffer("table", torch.from_numpy(balance_bumps(balances, bumps)))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        # No step reads the size of the batch, which a trace would record as a constant.
        urgency, karma, kind = observations.long().unbind(dim=1)[: self.own_columns]
        # Exporters are often given random numbers as their example, so a balance may be negative.
        rows = karma.clamp(min=0).clamp(max=self.table.shape[0] - 1)
        basis = self.table.index_select(0, rows)
        blocks = kind * self._urgencies + urgency
        one_hot = (blocks[:, None] == torch.arange(self._blocks, device=blocks.device)).to(basis.dtype)
        return (one_hot[:, :, None] * basis[:, None, :]).flatten(start_dim=1)


class OneHotStates(BalanceBumps):
    """One feature for each state, so that a linear model is a table. Saved models name this class too."""

    def __init__(
        self, observation_space: gymnasium.Space[np.ndarray], types: int, urgencies: int, balances: int
    ) -> None:
        super().__init__(observation_space, types, urgencies, balances, bumps=[balances])
        self.table = torch.eye(balances)
