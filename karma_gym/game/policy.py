"""Policy tables, `policy[type, urgency, karma, action]`: checking, resizing and storing them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from karma_gym.files.archive import read_archive, write_archive
from karma_gym.files.atomic import PathLike
from karma_gym.game.custom import SAVED
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_TABLE_ENTRIES
from karma_gym.game.loading import GameLike, load_game

Policy = NDArray[np.float64]
POLICY_KINDS = ("policy", "equilibrium", "finite equilibrium")
"""The kinds of file that hold a table."""


def checked_policy(game: Game, policy: ArrayLike) -> Policy:
    """Return a fresh, exactly normalised copy of a table for `game`, or say what is wrong with it."""
    try:
        table = np.array(policy, dtype=float)
    except (TypeError, ValueError):
        holds_table = isinstance(getattr(policy, "policy", None), np.ndarray)
        hint = "pass its .policy" if holds_table else "karma_agents.policy_table turns a bidder into one"
        raise ValueError(f"policy must be an array of probabilities, not {type(policy).__name__}; {hint}") from None
    if table.ndim != 4 or table.shape[:2] != (game.num_types, game.num_urgencies) or table.size == 0:
        raise ValueError(
            f"policy has shape {table.shape}; this game needs [type, urgency, karma, bid] = "
            f"({game.num_types}, {game.num_urgencies}, any, any)"
        )
    if table.shape[3] % game.num_options:
        raise ValueError(
            f"policy has {table.shape[3]} actions; this game has {game.num_options} options and an action is "
            f"bid × {game.num_options} + option, so it needs a multiple of {game.num_options}"
        )
    with np.errstate(invalid="ignore"):
        totals = table.sum(axis=-1)
    bad = ~((abs(totals - 1) <= 1e-4) & (table >= 0).all(axis=-1))
    if bad.any():
        row = tuple(np.argwhere(bad)[0].tolist())
        raise ValueError(
            f"policy{list(row)} sums to {totals[row]:g} and has least entry {table[row].min():g}; "
            "each row must hold probabilities that sum to 1"
        )
    return table / totals[..., None]


def without_unused_bids(policy: Policy, options: int = 1) -> Policy:
    """Drop the columns of all bids above the highest that is ever made, on any of the `options`."""
    return policy[..., : (np.flatnonzero(policy.any(axis=(0, 1, 2)))[-1] // options + 1) * options]


def _require_room(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_TABLE_ENTRIES:
        raise ValueError(f"a policy table of shape {shape} passes the limit of {MAX_TABLE_ENTRIES:,} entries")


def resized(policy: Policy, balances: int, bids: int) -> Policy:
    """The same behaviour on a grid of `balances` rows and `bids` columns.

    A balance past the last row uses the last row, and a bid above the balance or the last column is clipped.
    """
    shape = (*policy.shape[:2], balances, max(bids, policy.shape[3]))
    _require_room(shape)
    karma = np.arange(balances)
    table = np.zeros(shape)
    table[..., : policy.shape[3]] = policy[:, :, np.minimum(karma, policy.shape[2] - 1)]
    highest = np.minimum(karma, bids - 1)
    over = np.arange(shape[3]) > highest[:, None]
    table[:, :, karma, highest] += (table * over).sum(axis=-1)
    return (table * ~over)[..., :bids]


def fitted(game: Game, policy: Policy, balances: int, actions: int) -> Policy:
    """As `resized`, for any game: each action's chance goes to the action that it is `played` as."""
    if game.options is None:
        return resized(policy, balances, actions)
    count, karma = game.num_options, np.arange(balances)
    if actions % count:
        raise ValueError(f"actions = {actions}: must be a multiple of the {count} options")
    _require_room((*policy.shape[:2], balances, max(actions, policy.shape[3])))
    table = np.zeros((*policy.shape[:2], balances, actions))
    for option, (auctioned, price) in enumerate(zip(game.auctioned, game.prices, strict=True)):
        if auctioned:
            table[..., option::count] += resized(policy[..., option::count], balances, actions // count)
        else:
            chances = policy[..., option::count].sum(axis=-1)[..., np.minimum(karma, policy.shape[2] - 1)]
            table[:, :, karma, np.where(karma >= price, option, game.cheapest_option)] += chances
    return table


def _behaviour(game: Game) -> dict[str, Any]:
    """The settings that make two games the same game: labels and starting balances do not count."""
    return {
        "mean_karma": game.mean_karma,
        "costs": game.costs.tolist(),
        "discount": game.discounts.tolist(),
        "share": game.shares.round(9).tolist(),
        "weight": game.weights.round(9).tolist(),
        "urgency": game.urgency_transitions.round(9).tolist(),
        **game.auction.model_dump(mode="json"),
        **game.currency.model_dump(mode="json", exclude={"endowment"}),
        "options": [each.model_dump(mode="json", exclude={"name", "price"}) for each in game.options or ()],
        "prices": game.prices.tolist(),
        "queue": game.queue,
    }


def require_same_game(what: str, made_for: Game, game: Game) -> None:
    """Refuse a thing that was made for another game, and name the settings that differ.

    What was made without seeing others' balances also serves in the same game with more observed columns.
    """
    theirs, ours = _behaviour(made_for), _behaviour(game)
    differences = [key for key in ours if ours[key] != theirs[key]]
    has_its_columns = all(game.sees(entry) for entry in made_for.observes or ())
    if not has_its_columns or (made_for.is_informed and made_for.observes != game.observes):
        differences.append("observes")
    if differences:
        name = f" ({made_for.name!r})" if made_for.name else ""
        raise ValueError(f"{what} was made for another game{name}, which differs in {', '.join(differences)}")


def saved_game(path: PathLike, settings: Any, expected: GameLike | None) -> Game:
    """The game stored in a file, or `expected` once it is seen to be that game.

    A blind file keeps its own `observes` in an informed game, since what it says of itself does not hold there.
    """
    stored = Game.parse(settings, f"game in {path}", context=SAVED)
    if expected is None:
        return stored
    game = load_game(expected)
    require_same_game(str(path), stored, game)
    return game if game.is_informed == stored.is_informed else game.replace(observes=stored.observes)


def save_policy(path: PathLike, policy: ArrayLike, game: GameLike) -> None:
    """Write a policy table and its game to an `.npz` file, atomically."""
    game = load_game(game)
    checked_policy(game, policy)
    write_archive(path, "policy", {"game": game.to_dict()}, {"policy": np.asarray(policy, dtype=float)})


def load_policy(path: PathLike, game: GameLike | None = None) -> Policy:
    """Read the table from a policy or equilibrium file. With `game`, refuse a file made for another."""
    header, arrays = read_archive(path, POLICY_KINDS)
    if "policy" not in arrays or "game" not in header:
        raise ValueError(f"{path} is damaged: it lacks the policy or its game")
    checked_policy(saved_game(path, header["game"], game), arrays["policy"])
    return arrays["policy"]
