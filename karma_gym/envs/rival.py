"""Learners who see their rival's balance, in an infinite population."""

import numpy as np
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.play import drawn_actions
from karma_gym.economy.sampling import Categorical
from karma_gym.envs.infinite import AuctionArena
from karma_gym.game.game import Game
from karma_gym.game.observations import ABSENT, ObservationLayout
from karma_gym.game.policy import Policy
from karma_gym.logs.writer import Company
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.rival.model import RivalPopulation, require_rival_model
from karma_gym.nash.rival.scoring import market_of


class RivalArena(AuctionArena):
    """Draws each learner's next rival from a population that stays in `state`, and holds their auction.

    If the population plays a blind `table`, a log records it.
    """

    def __init__(self, game: Game, count: int, state: RivalPopulation, table: Policy | None = None) -> None:
        require_rival_model(game)
        self.population = state
        self.company = Company(None, 1, table, state.distribution)
        self._rival_chances = state.probabilities
        self._layout = ObservationLayout(game)
        with single_threaded():
            market = market_of(game, state.probabilities, state.distribution, state.distribution.shape[2])
        self._windfall = Categorical(market.windfalls)
        self._join(game, count, state.distribution, market.dividend)

    def reset(self, rng: Generator) -> None:
        super().reset(rng)
        self._draw_rivals(rng)

    def step(self, actions: Integers, rng: Generator) -> Floats:
        rewards = super().step(actions, rng)
        self._draw_rivals(rng)
        return rewards

    def _draw_rivals(self, rng: Generator) -> None:
        states = self._first_state.sample(np.zeros(self._count, dtype=np.int64), rng)
        self._rival_types, self._rival_urgency, self._rival_karma = np.unravel_index(states, self._shape)
        self._plays = rng.random(self._count) < self._game.auction.participation
        self.rival_balance = np.where(self._plays, self._rival_karma, ABSENT)

    def _auction(self, rng: Generator) -> tuple[Integers, Integers]:
        held = self._rival_karma
        seen = self._layout.assemble(
            urgency=self._rival_urgency, karma=held, types=self._rival_types, rival_balance=self.karma
        )
        return self._held_auction(drawn_actions(self._rival_chances(seen), rng), held, self._plays, rng)
