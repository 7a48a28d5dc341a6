"""How the solver says no, and the assumptions that it checks."""

from karma_gym.game.game import Game


class UnsolvableError(ValueError):
    """The theory of stationary equilibria does not cover this game. It can still be simulated."""


class TooLargeError(UnsolvableError):
    """The game needs a larger grid than the limits allow."""


class ConvergenceWarning(UserWarning):
    """A result could not be certified."""


def broken_assumption(game: Game) -> str | None:
    """The assumption of the theory that `game` breaks, if any."""
    auction, currency = game.auction, game.currency
    if game.options is not None:
        return "the solver assumes one resource, and this game has options"
    if currency.limits_payments:
        return 'the solver assumes that a payment depends on bids alone, and currency.excess = "unpaid" breaks that'
    leaks = {
        f"currency.expiry = {currency.expiry:g} destroys it": currency.expiry,
        f"currency.minting = {currency.minting:g} creates it": currency.minting,
        'auction.receiver = "system" destroys it': auction.receiver == "system",
    }
    if causes := [cause for cause, present in leaks.items() if present]:
        return f"the solver assumes that Karma is conserved, and {' and '.join(causes)}"
    if auction.matching != "random":
        return "the solver assumes random matching in the whole population, and auction.matching is a graph"
    if auction.participants == "all" and (auction.is_custom or auction.allocation != "highest"):
        return (
            "the solver assumes that the whole population's auction has one cut-off bid, "
            'which needs allocation = "highest" and a built-in payment'
        )
    return None


def require_solvable(game: Game) -> None:
    if reason := broken_assumption(game):
        raise UnsolvableError(f"cannot solve this game: {reason}. It can still be simulated.")
