"""A whole population playing one policy table."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from karma_gym.economy.bidder import TableBidder
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.economy.endowment import HasDistribution
from karma_gym.economy.play import PlayLoop
from karma_gym.economy.recorder import Recorder
from karma_gym.economy.results import Simulation
from karma_gym.economy.sampling import Seed, generator
from karma_gym.game.limits import MAX_TABLE_ENTRIES, whole_number
from karma_gym.game.loading import GameLike


def simulate(
    game: GameLike,
    policy: ArrayLike,
    num_agents: int = 200,
    epochs: int = 10_000,
    seed: Seed = None,
    *,
    start: HasDistribution | None = None,
    interactions: int | None = None,
    burn_in: int = 0,
    trace: bool = False,
    progress: Callable[[int], object] | None = None,
) -> Simulation:
    """Let `num_agents` agents play `policy[type, urgency, karma, action]`, and return the records.

    Args:
        start: An `Equilibrium` to draw the first states from, in place of the game's endowment.
        interactions: The number of groups in an epoch, in place of the game's participation rate.
        burn_in: Epochs to play before the `epochs` that are recorded.
        trace: Keep every epoch in full. Without it, memory does not grow with `epochs`.
        progress: Called now and then with the number of epochs played.
    """
    epochs = whole_number("epochs", epochs, 1)
    burn_in = whole_number("burn_in", burn_in, 0)
    size = epochs * whole_number("num_agents", num_agents, 2) if trace else 0
    if size > MAX_TABLE_ENTRIES:
        raise ValueError(f"a trace of {size:,} agent-epochs passes the limit of {MAX_TABLE_ENTRIES:,}")
    rng = generator(seed)
    economy = Economy(game, num_agents, rng, start=start, interactions=interactions)
    loop = PlayLoop(economy, rng, TableBidder(economy.game, policy))
    report_every = max((burn_in + epochs) // 200, 1)

    def play() -> Epoch:
        epoch = loop.step()
        if progress is not None and economy.epoch % report_every == 0:
            progress(economy.epoch)
        return epoch

    for _ in range(burn_in):
        play()
    recorder = Recorder(economy, trace=trace)
    for _ in range(epochs):
        recorder.add(play())
    return recorder.result()
