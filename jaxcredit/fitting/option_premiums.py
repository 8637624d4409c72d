"""Option quotes as a fit takes them: every one a premium, and none that the issuer's own CDS rule out."""

import jax
import numpy as np

from jaxcredit.checks import InputError
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.bootstrap import bootstrap
from jaxcredit.instruments.cds_option import MAX_VOLATILITY
from jaxcredit.instruments.option_quotes import OptionQuotes
from jaxcredit.instruments.quotes import CDSQuotes
from jaxcredit.pricing.black import black_price

# The fitted curve need not be the bootstrapped one, so a premium may lie a little below that one's value of exercise.
_SLACK_SHARE, _SLACK = 0.2, 5e-4


def _check_bounds(quotes: OptionQuotes, swaps: CDSQuotes, curve: DiscountCurve) -> None:
    curves = bootstrap(swaps, curve)
    if curves.status != "converged":
        return
    book, count = quotes.options.per_unit(), len(quotes)
    least, most = jax.device_get([black_price(curves.model, book, np.full(count, v)) for v in (0.0, MAX_VOLATILITY)])
    outside = (quotes.premiums > most) | (quotes.premiums < (1 - _SLACK_SHARE) * least - _SLACK)
    for row in np.flatnonzero(outside & (quotes.weights > 0)):
        raise InputError(
            f"{quotes.issuer or 'options'}: no volatility gives {quotes.ids[row]} its premium of "
            f"{1e4 * quotes.premiums[row]:.6g} bp, which must lie between {1e4 * least[row]:.6g} and "
            f"{1e4 * most[row]:.6g} on the curve of the CDS; a weight of 0 leaves it out"
        )


def as_premiums(quotes: OptionQuotes, swaps: CDSQuotes | None, curve: DiscountCurve | None) -> OptionQuotes:
    """A volatility turns into a premium on the curve that is bootstrapped from `swaps`."""
    missing = np.isnan(quotes.premiums)
    for row in np.flatnonzero(missing & np.isnan(quotes.volatilities)):
        raise InputError(f"{quotes.issuer or 'options'}: {quotes.ids[row]} has neither a premium nor a volatility")
    if swaps is not None and curve is not None and not missing.all():
        _check_bounds(quotes, swaps, curve)
    if not missing.any():
        return quotes
    if swaps is None or curve is None:
        raise InputError(
            f"{quotes.issuer or 'options'}: a volatility turns into a premium on the issuer's CDS quotes and a "
            "discount curve; give both, or premiums"
        )
    priced = black_price(bootstrap(swaps, curve).model, quotes.options.per_unit(), np.nan_to_num(quotes.volatilities))
    return quotes.with_values(np.where(missing, jax.device_get(priced), quotes.premiums))
