"""One issuer's market quotes on one day, with their labels. These stay on the host."""

import dataclasses
import datetime
import functools
import warnings
from collections.abc import Sequence
from typing import final

import jax
import numpy as np
from jaxtyping import Float

from jaxcredit.batch.journal import fingerprint
from jaxcredit.checks import InputError, InputNotice, Numbers, check_type, host_numbers
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.dates import DateLike, to_date
from jaxcredit.instruments.swap import Periods
from jaxcredit.tabular import Tabular

DEFAULT_RECOVERY = 0.4


def one_each(name: str, values: Numbers, count: int, **limits: float) -> Float[np.ndarray, " count"]:
    """Exactly `count` checked numbers."""
    numbers = np.atleast_1d(host_numbers(name, values, **limits))
    if numbers.shape != (count,):
        raise InputError(f"{name} needs {count} numbers, one for each contract; got shape {numbers.shape}")
    return numbers


def labels(ids: Sequence[str] | None, kind: str, maturities: Float[np.ndarray, " count"]) -> tuple[str, ...]:
    """The given identifiers, or ones made from the maturities."""
    if ids is None:
        return tuple(f"{kind} {number} ({years:.3g}y)" for number, years in enumerate(maturities, 1))
    if len(ids) != len(maturities):
        raise InputError(f"ids needs {len(maturities)} entries, one for each contract; got {len(ids)}")
    return tuple(map(str, ids))


def day_of_quotes(contracts: Bond | Periods, quote_date: DateLike | None) -> datetime.date | None:
    """The one day for which the contracts were built and quoted, if either says."""
    ordinals = () if contracts.day_number is None else np.unique(jax.device_get(contracts.day_number))
    days = {datetime.date.fromordinal(round(float(day))) for day in ordinals if day}
    quoted = None if quote_date is None else to_date("quote_date", quote_date)
    if len(days | {quoted} - {None}) > 1:
        built = " and ".join(map(str, sorted(days)[:3]))
        raise InputError(f"the contracts were built for {built}, but the quotes are of {quoted or 'one day'}")
    return quoted or next(iter(days), None)


class AbstractQuotes(Tabular):
    """The labels and weights of a set of quotes."""

    def __init__(
        self,
        kind: str,
        contracts: Bond | CDS,
        ids: Sequence[str] | None,
        issuer: str,
        quote_date: DateLike | None,
        weights: Numbers | None,
    ):
        self.maturities: Float[np.ndarray, " quotes"] = np.asarray(jax.device_get(contracts.maturity), np.float64)
        count = len(self.maturities)
        self.ids = labels(ids, kind, self.maturities)
        self.issuer = str(issuer)
        self.quote_date = day_of_quotes(contracts if isinstance(contracts, Bond) else contracts.periods, quote_date)
        self.weights = np.ones(count) if weights is None else one_each("weights", weights, count, at_least=0)

    def __len__(self) -> int:
        return len(self.ids)

    def headline(self) -> str:
        return f"{type(self).__name__} {self.issuer} {self.quote_date or ''}".strip()


@final
class BondQuotes(AbstractQuotes):
    """Clean prices, per 100, of one issuer's bonds. In a fit, each error is multiplied by its weight."""

    def __init__(
        self,
        bonds: Bond,
        clean_prices: Numbers,
        *,
        ids: Sequence[str] | None = None,
        issuer: str = "",
        quote_date: DateLike | None = None,
        weights: Numbers | None = None,
    ):
        check_type("bonds", bonds, Bond, "a Bond")
        self.bonds = bonds if len(bonds.shape) == 1 else Bond.stack([bonds])
        super().__init__("bond", self.bonds, ids, issuer, quote_date, weights)
        host_numbers("maturity", self.maturities, above=0)
        self.clean_prices = one_each("clean_prices", clean_prices, len(self), above=0)

    @property
    def values(self) -> Float[np.ndarray, " quotes"]:
        """The clean prices."""
        return self.clean_prices

    def with_values(self, clean_prices: Numbers) -> "BondQuotes":
        """The same bonds at other prices."""
        return BondQuotes(
            self.bonds, clean_prices, ids=self.ids, issuer=self.issuer, quote_date=self.quote_date, weights=self.weights
        )

    def columns(self) -> dict[str, object]:
        return {"id": self.ids, "maturity_years": self.maturities, "clean_price": self.clean_prices}


@final
class CDSQuotes(AbstractQuotes):
    """Decimal par spreads of one issuer's swaps, and the recovery they are quoted with.

    A missing `recovery` is taken as 0.4, with a notice.
    """

    def __init__(
        self,
        swaps: CDS,
        spreads: Numbers,
        recovery: float | None = None,
        *,
        ids: Sequence[str] | None = None,
        issuer: str = "",
        quote_date: DateLike | None = None,
        weights: Numbers | None = None,
    ):
        check_type("swaps", swaps, CDS, "a CDS")
        self.swaps = swaps if len(swaps.shape) == 1 else CDS.stack([swaps])
        super().__init__("CDS", self.swaps, ids, issuer, quote_date, weights)
        self.spreads = one_each("spreads", spreads, len(self), at_least=0, below=25)
        if recovery is None:
            recovery = DEFAULT_RECOVERY
            warnings.warn(f"{issuer or 'The quotes'}: no recovery given; using {recovery}", InputNotice, stacklevel=2)
        self.recovery = float(one_each("recovery", recovery, 1, at_least=0, below=1)[0])

    @classmethod
    def from_tenors(
        cls,
        quote_date: DateLike,
        tenors: Sequence[str | float],
        spreads: Numbers,
        recovery: float | None = None,
        *,
        issuer: str = "",
        roll: str = "standard",
    ) -> "CDSQuotes":
        """Quotes of standard contracts, with tenors such as "6M" or 5, in any order."""
        swaps = CDS.from_dates(quote_date, tenor=list(tenors), roll=roll)
        ids = [f"CDS {tenor}" if isinstance(tenor, str) else f"CDS {tenor:g}Y" for tenor in tenors]
        return cls(swaps, spreads, recovery, ids=ids, issuer=issuer, quote_date=quote_date)

    @functools.cached_property
    def schedule_key(self) -> str:
        """Equal for quotes whose swaps have the same periods."""
        return fingerprint(dataclasses.replace(self.swaps.periods, day_number=None))

    @property
    def values(self) -> Float[np.ndarray, " quotes"]:
        """The spreads."""
        return self.spreads

    def with_values(self, spreads: Numbers) -> "CDSQuotes":
        """The same swaps at other spreads."""
        return CDSQuotes(
            self.swaps,
            spreads,
            self.recovery,
            ids=self.ids,
            issuer=self.issuer,
            quote_date=self.quote_date,
            weights=self.weights,
        )

    def columns(self) -> dict[str, object]:
        return {"id": self.ids, "maturity_years": self.maturities, "spread_bp": self.spreads * 1e4}
