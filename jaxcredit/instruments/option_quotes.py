"""One issuer's option premiums on one day."""

from collections.abc import Sequence
from typing import final

import jax
import numpy as np
from jaxtyping import Float

from jaxcredit.checks import InputError, Numbers, check_type
from jaxcredit.instruments.cds_option import MAX_VOLATILITY, CDSOption, optional_numbers
from jaxcredit.instruments.dates import DateLike
from jaxcredit.instruments.quotes import AbstractQuotes


@final
class OptionQuotes(AbstractQuotes):
    """Decimal `premiums` per unit of notional, or decimal `volatilities`, of a list of options.

    Either may be None for some options, and is then NaN. A fit takes the premium where there is one.
    """

    def __init__(
        self,
        options: CDSOption,
        premiums: Numbers | None = None,
        *,
        volatilities: Numbers | None = None,
        ids: Sequence[str] | None = None,
        issuer: str = "",
        quote_date: DateLike | None = None,
        weights: Numbers | None = None,
        bid_ask: Numbers | None = None,
    ):
        check_type("options", options, CDSOption, "a CDSOption")
        if not options.shape:
            raise InputError("options must be a list, even of one: give strike=[0.01]")
        self.options = options
        super().__init__("option", options, ids, issuer, quote_date, weights, bid_ask, "")
        self.premiums = self._each("premiums", premiums, at_most=1.0)
        self.volatilities = self._each("volatilities", volatilities, at_most=MAX_VOLATILITY)

    def _each(self, name: str, values: Numbers | None, at_most: float) -> Float[np.ndarray, " quotes"]:
        numbers = optional_numbers(name, values, at_least=0, at_most=at_most)
        if numbers.shape not in ((), (len(self),)):
            raise InputError(f"{name} needs {len(self)} numbers, one for each option; got shape {numbers.shape}")
        return np.broadcast_to(numbers, len(self))

    @property
    def values(self) -> Float[np.ndarray, " quotes"]:
        """The premiums."""
        return self.premiums

    def with_values(self, premiums: Numbers) -> "OptionQuotes":
        """The same options at other premiums."""
        return self._changed(premiums=self._each("premiums", premiums, at_most=1.0))

    def columns(self) -> dict[str, object]:
        host = jax.device_get(self.options)
        by_price = host.terms.strike_upfront != 0
        return {
            "id": self.ids,
            "side": np.where(host.terms.sign > 0, "payer", "receiver"),
            "expiry_years": host.expiry,
            "strike_bp": np.where(by_price, np.nan, 1e4 * host.terms.strike),
            "strike_price": np.where(by_price, 100 * (1 - host.terms.strike_upfront), np.nan),
            "premium_bp": 1e4 * self.premiums,
            "vol_pct": 100 * self.volatilities,
        }
