"""What the close of an epoch does to a finite population's balances.

The amounts come from `Currency` and the payouts from `PAYOUTS`. `meanfield/closing.py` takes the expectation of the
same steps, so a change to their order belongs in both.
"""

from numpy.random import Generator

from karma_gym.arrays import Integers
from karma_gym.game.currency import Currency
from karma_gym.game.rules.payouts import PAYOUTS
from karma_gym.game.rules.rounding import round_each


def redistributes(currency: Currency) -> bool:
    """Whether the last step of an epoch can change a balance."""
    return currency.renews or currency.has_levy or currency.cap is not None


def redistribute(currency: Currency, karma: Integers, rng: Generator) -> Integers:
    """The last step of an epoch: expiry, minting, levies and the cap, in that order."""
    if currency.renews:
        karma = round_each(currency.renewed(karma), rng)
    if not currency.has_levy and currency.cap is None:
        return karma
    kept = round_each(currency.kept(karma), rng) if currency.has_levy else karma
    return PAYOUTS[currency.payout].pay_out(kept, (karma - kept).sum(axis=-1), currency.cap, rng)
