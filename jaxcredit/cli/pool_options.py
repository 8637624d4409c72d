"""The flags that the commands on pools share."""

import dataclasses
import datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from cyclopts import Parameter

from jaxcredit.checks import InputError, host_numbers
from jaxcredit.cli.options import Discounting, Reading, Repeated, numbers, pairs
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.bootstrap import Bootstrap
from jaxcredit.fitting.index_basis import scale_to_index
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.dates import to_date
from jaxcredit.io.read_pools import read_pool
from jaxcredit.portfolio.heavy_tails import DoubleTFactor, NIGFactor, StudentTFactor
from jaxcredit.portfolio.latent import AbstractLatentFactor, GaussianFactor
from jaxcredit.portfolio.pool import Pool

LawName: TypeAlias = Literal["gaussian", "double_t", "student_t", "nig"]

LAWS: dict[str, Any] = {
    "gaussian": GaussianFactor,
    "double_t": DoubleTFactor,
    "student_t": StudentTFactor,
    "nig": NIGFactor,
}


@Parameter(name="*", group="Dependence")
@dataclasses.dataclass(frozen=True)
class Dependence:
    """The factor law."""

    correlation: float | None = None
    """A decimal from 0 to below 1, such as 0.3."""
    law: LawName = "gaussian"
    """The factor law."""
    parameter: Repeated = ()
    """A further parameter of the law: dof=4, market_dof=4, own_dof=4, alpha=0.5 or skew=0. Repeatable."""
    nodes: int | None = None
    """The size of the quadrature over the factor."""

    def factor(self) -> AbstractLatentFactor:
        """The law that the flags describe."""
        if self.correlation is None:
            raise InputError("give --correlation, such as --correlation 0.3")
        given = {
            name: numbers(name, text, 1)[0] for name, text in pairs("--parameter", self.parameter, "dof=4").items()
        }
        known = [field.name for field in dataclasses.fields(LAWS[self.law])][1:]
        if unknown := [name for name in given if name not in known]:
            raise InputError(f"the {self.law} law has no parameter {unknown[0]!r}; it has {', '.join(known) or 'none'}")
        return LAWS[self.law](self.correlation, **given)


@Parameter(name="*", group="Contract")
@dataclasses.dataclass(frozen=True)
class Contract:
    """The terms of the swaps."""

    maturity: str = "5"
    """Exact years (5), or the standard CDS dates to a tenor (5Y) or a date (2012-03-20)."""
    coupon_bp: float = 100.0
    """The running coupon."""
    notional: float = 1e7
    """Of each swap. Negative sells protection."""

    def build(self, kind: Any, *leading: Any, today: datetime.date, **terms: Any) -> Any:
        """Swaps of a class with `from_years` and `from_dates`, whose own terms come first."""
        coupon = host_numbers("--coupon-bp", self.coupon_bp, at_least=0, below=250_000) / 1e4
        terms = {"coupon": coupon, "notional": self.notional} | terms
        try:
            years = float(self.maturity)
        except ValueError:
            if self.maturity[-1:].isalpha():
                return kind.from_dates(*leading, today, tenor=self.maturity, **terms)
            return kind.from_dates(*leading, today, to_date("--maturity", self.maturity), **terms)
        return kind.from_years(*leading, years, **terms)


class LoadedPool(NamedTuple):
    """A pool file, bootstrapped. `curves` is None once the pool no longer is just its quotes."""

    pool: Pool
    curves: Bootstrap | None
    discount: DiscountCurve
    today: datetime.date


@Parameter(name="*", group="Pool")
@dataclasses.dataclass(frozen=True)
class Constituents:
    """Changes to the pool in the file."""

    defaulted: Repeated = ()
    """A name that has defaulted, with its recovery: NAME=0.25. Repeatable."""
    index_bp: float | None = None
    """Scale the names' hazards so that the index has this spread to the maturity."""
    loss_steps: int | None = None
    """The size of the loss grid, where losses share no unit."""

    def load(self, path: Path, contract: Contract, discounting: Discounting, reading: Reading) -> LoadedPool:
        """Read the file and apply the flags."""
        file = read_pool(path, **reading.options())
        discount = discounting.curves(reading, [file.quote_date])[file.quote_date]
        curves = file.bootstrap(discount)
        pool = whole = file.pool(curves, loss_steps=self.loss_steps)
        for name, recovery in pairs("--defaulted", self.defaulted, "ACME=0.25").items():
            pool = pool.after_default(name, numbers("--defaulted", recovery, 1)[0])
        if self.index_bp is not None:
            spread = host_numbers("--index-bp", self.index_bp, above=0, below=250_000) / 1e4
            pool = scale_to_index(pool, contract.build(CDS, today=file.quote_date, coupon=spread), discount)
        return LoadedPool(pool, curves if pool is whole else None, discount, file.quote_date)


DEPENDENCE, CONTRACT, CONSTITUENTS = Dependence(), Contract(), Constituents()
