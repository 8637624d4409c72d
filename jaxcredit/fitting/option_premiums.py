"""Option quotes as a fit takes them: every one a premium."""

import jax
import numpy as np

from jaxcredit.checks import InputError
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.bootstrap import bootstrap
from jaxcredit.instruments.option_quotes import OptionQuotes
from jaxcredit.instruments.quotes import CDSQuotes
from jaxcredit.pricing.black import black_price


def as_premiums(quotes: OptionQuotes, swaps: CDSQuotes | None, curve: DiscountCurve | None) -> OptionQuotes:
    """A volatility turns into a premium on the curve that is bootstrapped from `swaps`."""
    missing = np.isnan(quotes.premiums)
    for row in np.flatnonzero(missing & np.isnan(quotes.volatilities)):
        raise InputError(f"{quotes.issuer or 'options'}: {quotes.ids[row]} has neither a premium nor a volatility")
    if not missing.any():
        return quotes
    if swaps is None or curve is None:
        raise InputError(
            f"{quotes.issuer or 'options'}: a volatility turns into a premium on the issuer's CDS quotes and a "
            "discount curve; give both, or premiums"
        )
    priced = black_price(bootstrap(swaps, curve).model, quotes.options.per_unit(), np.nan_to_num(quotes.volatilities))
    return quotes.with_values(np.where(missing, jax.device_get(priced), quotes.premiums))
