"""One day's quotes of an index's tranches."""

import datetime
from typing import Any, final

import jax
import numpy as np

from jaxcredit.checks import InputError, check_type, host_numbers
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.dates import DateLike, to_date
from jaxcredit.instruments.swap import Periods
from jaxcredit.instruments.tranche import Tranche
from jaxcredit.tabular import Tabular


@final
class TrancheQuotes(Tabular):
    """Tranches of one maturity whose `coupon` and `upfront` are the market's, so that each is worth 0.

    `index_spread` is the decimal par spread of the whole index to that maturity, if known.
    """

    def __init__(self, tranches: Tranche, index_spread: float | None = None, *, quote_date: DateLike | None = None):
        check_type("tranches", tranches, Tranche, "a Tranche")
        host = jax.device_get(tranches)
        if len(tranches.shape) != 1 or (host.dates.index != host.dates.index[0]).any():
            raise InputError("quotes need a list of tranches with one maturity and one premium schedule")
        self.tranches = tranches
        self.index_spread = None
        if index_spread is not None:
            self.index_spread = float(host_numbers("index_spread", index_spread, above=0, below=25))
        self.quote_date: datetime.date | None = None if quote_date is None else to_date("quote_date", quote_date)
        self.maturity = float(host.dates.times[-1])
        self.labels = tranche_labels(tranches)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def index(self) -> CDS:
        """The index swap on the tranches' dates, struck at its quoted spread."""
        if self.index_spread is None:
            raise InputError("these quotes have no index spread; give one (the column index_bp), or a pool")
        return CDS(Periods.pack(self.tranches.periods.schedules()[:1], ()), self.index_spread)

    def headline(self) -> str:
        index = "" if self.index_spread is None else f", index {1e4 * self.index_spread:g} bp"
        return f"Tranche quotes{f' of {self.quote_date}' if self.quote_date else ''}, {self.maturity:.3g} years{index}"

    def columns(self) -> dict[str, Any]:
        host = jax.device_get(self.tranches)
        return {"tranche": self.labels, "upfront_pct": 100 * host.upfront, "running_bp": 1e4 * host.coupon}


def tranche_labels(tranches: Tranche) -> list[str]:
    """Names such as "3-7%"."""
    return layer_labels(*jax.device_get((tranches.attach, tranches.detach)))


def layer_labels(attach: np.ndarray, detach: np.ndarray) -> list[str]:
    """`tranche_labels` from the strikes."""
    return [f"{100 * lower:.5g}-{100 * upper:.5g}%" for lower, upper in zip(attach.flat, detach.flat, strict=True)]
