"""Initial guesses for Newton's method: from the prior, from a given social state, and from a smaller grid."""

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy
from karma_gym.meanfield import closing
from karma_gym.meanfield.grid import Grid
from karma_gym.meanfield.population import Population
from karma_gym.nash.grid_size import require_solvable_size, typical_karma
from karma_gym.nash.homotopy.coordinates import ByActions, ByCutoffs, has_cutoffs
from karma_gym.nash.homotopy.point import IMPOSSIBLE, Point, System, normalised
from karma_gym.nash.parameters import GridGrowth


def build_system(game: Game, prior_slope: float, balances: int, actions: int) -> System:
    """The equations' fixed parts on a grid of the given size.

    The entropy bonus is taken against a prior whose log-weight falls by `prior_slope` per mean balance bid. So agents
    who are indifferent bid low, and the grid stays narrow.
    """
    require_solvable_size(game, balances, actions)
    grid = Grid(game, balances, actions)
    endowment = closing.endowment(game, balances)
    restart_distribution = [np.outer(endowment[kind.index], kind.first_urgency) for kind in grid.kinds]
    bids = np.arange(actions) // game.num_options
    prior = bids * np.float64(-prior_slope / (typical_karma(game) + 1))
    coordinates = ByCutoffs(grid) if has_cutoffs(game) else ByActions(grid)
    return System(grid, coordinates, restart_distribution, prior)


def masked(grid: Grid, logits: Floats) -> Floats:
    """`logits`, without the actions that cannot be afforded or that duplicate another."""
    return np.where(grid.legal & grid.events.distinct, logits, IMPOSSIBLE)


def from_prior(system: System) -> Point:
    """The guess for a high temperature: agents keep near their endowment, and act by the prior."""
    assert system.prior is not None
    grid = system.grid
    taken = np.zeros(grid.headroom.classes * grid.actions)
    logits = []
    for kind, states in zip(grid.kinds, system.restart_distribution, strict=True):
        logits.append(masked(grid, np.tile(system.prior, (1, *kind.stake.shape, 1))))
        _, policy = normalised(logits[-1])
        actions = (kind.fresh @ policy).reshape(states.size, -1)
        by_entry = grid.headroom.by_entry(grid.karma.repeat(kind.remembered), actions)
        taken += kind.share * np.tensordot(states, by_entry.reshape(*states.shape, -1))
    return Point(system, logits, system.coordinates.of(taken), dividend=0.0, temperature=1.0)


def from_state(system: System, policy: Policy, distribution: Floats, temperature: float) -> Point:
    """A social state on the system's grid."""
    grid = system.grid
    population = Population.playing(grid.game, policy, distribution, capped=True)
    logits = np.log(np.maximum(policy, np.exp(GridGrowth.NEW_ACTION_LOGIT)))
    by_type = [masked(grid, kind.inward(logits[kind.index])) for kind in grid.kinds]
    return Point(system, by_type, system.coordinates.of(population.field_on(grid)), population.dividend, temperature)


def on_larger_grid(point: Point, system: System) -> Point:
    """`point` on the grid of `system`. New balances copy the last one, and new actions start unused."""
    grid = system.grid
    old_grid = point.system.grid
    source_rows = np.minimum(grid.karma, old_grid.balances - 1)
    logits = []
    for old in point.logits:
        unmasked = np.where(old < IMPOSSIBLE / 2, GridGrowth.NEW_ACTION_LOGIT, old)
        new = np.full((grid.balances, *old.shape[1:3], grid.actions), GridGrowth.NEW_ACTION_LOGIT)
        new[..., : old_grid.actions] = unmasked[source_rows]
        logits.append(masked(grid, new))
    field = system.coordinates.extended(point.field, old_grid)
    return Point(system, logits, field, point.dividend, point.temperature)
