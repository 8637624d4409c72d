"""The premium, volatility and Greeks of each row of a table of options, beside the row's own quote."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcredit.checks import InputError, InputNotice
from jaxcredit.instruments.option_quotes import OptionQuotes
from jaxcredit.io.parsing.cells import listed
from jaxcredit.io.read_options import OptionRow, option_quotes
from jaxcredit.pricing.black import implied
from jaxcredit.pricing.valuation_date import check_date
from jaxcredit.pricing.verbs import price
from jaxcredit.risk.option_greeks import option_greeks


def option_figures(rows: Sequence[OptionRow], model: Any, names: Any, dynamic: bool) -> list[dict[str, Any]]:
    """Each row's figures: at the model's own premium if it is `dynamic`, else at its volatility, else its premium."""
    quotes: OptionQuotes = option_quotes(rows)
    book, volatility, extra = quotes.options.per_unit(), quotes.volatilities, {}
    check_date(model, book)

    def volatilities(premiums: np.ndarray) -> list[np.ndarray]:
        return jax.device_get(implied(model, book, jax.device_put(premiums.astype(book.notional.dtype)), names))

    def greeks(at: np.ndarray) -> dict[str, Any]:
        columns = option_greeks(model, book, np.nan_to_num(at), names=names).columns()
        return {name: np.where(np.isnan(at) & (name != "forward_spread_bp"), np.nan, c) for name, c in columns.items()}

    from_premium = quotes.premiums
    if not np.isnan(quotes.premiums).all():
        from_premium, least, most, _ = volatilities(quotes.premiums)
        for at in np.flatnonzero(np.isnan(from_premium) & ~np.isnan(quotes.premiums)).tolist():
            message = (
                f"{rows[at].place}: no volatility gives the premium of {1e4 * quotes.premiums[at]:.6g} bp, which must "
                f"lie above {1e4 * least[at]:.6g}, the value of exercise, and below {1e4 * most[at]:.6g}"
            )
            if not dynamic and np.isnan(volatility[at]):
                raise InputError(message)
            warnings.warn(message, InputNotice, 1)
    volatility = np.where(np.isnan(volatility), from_premium, volatility)
    market = {"market_premium_bp": 1e4 * quotes.premiums, "market_vol_pct": 100 * from_premium}
    if dynamic:
        at_quote = greeks(volatility)["premium_bp"]
        market["market_premium_bp"] = np.where(np.isnan(quotes.premiums), at_quote, 1e4 * quotes.premiums)
        market["market_vol_pct"] = 100 * np.where(np.isnan(quotes.premiums), volatility, from_premium)
        premiums = jax.device_get(price(model, book))
        volatility, extra = volatilities(premiums)[0], {"premium_bp": 1e4 * premiums}
        if flat := [rows[at].id for at in np.flatnonzero(np.isnan(volatility)).tolist()]:
            warnings.warn(f"the model gives {listed(flat)} no volatility to imply, and so no Greeks", InputNotice, 1)
    else:
        for at in np.flatnonzero(np.isnan(volatility)).tolist():
            raise InputError(f"{rows[at].place}: a vol_pct or a premium_bp is needed, or a jump diffusion as --model")
    columns = greeks(volatility) | extra | market | {"implied_vol_pct": 100 * volatility}
    method = {"method": "jump diffusion" if dynamic else "quoted"}
    return [{name: float(column[at]) for name, column in columns.items()} | method for at in range(len(rows))]
