"""The report of a valuation."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcredit.fitting.engine.uncertainty import variances
from jaxcredit.instruments.bond import Bond
from jaxcredit.io.model_file import ModelFile
from jaxcredit.io.read_trades import Trades
from jaxcredit.pricing.bonds import street_yield, yield_and_dv01
from jaxcredit.pricing.embedded import embedded_option
from jaxcredit.pricing.verbs import accrued_value, fair_upfront, legs, price
from jaxcredit.reports.parts import Heading, Part, Plot, Report, Table, Text, stacked
from jaxcredit.reports.plots import bars
from jaxcredit.risk.greeks import Greeks, first_order, greeks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_ISSUERS = 12
_TOTALS = ("value", "accrued_value", "clean_value")


def price_report(pairs: Sequence[tuple[Trades, ModelFile]], with_greeks: bool, second_order: bool) -> Report:
    """Values of each issuer's trades under its model, with Greeks if asked for."""
    parts: list[Part] = []
    files: dict[str, list[Table]] = {}
    records, hessians, deviations = [], [], []
    for number, (trades, stored) in enumerate(pairs):
        issuer = trades.issuer or stored.issuer
        tables, deviation = _with_deviations(_value_tables(trades, stored), trades, stored)
        rows = [{"issuer": issuer, "type": kind, **row} for kind, table in tables.items() for row in table.records()]
        parts += [
            Heading(issuer or "Trades"),
            _totals(rows),
            *([] if deviation is None else [Text(f"Standard deviation from the fit {deviation:,.2f}")]),
            *tables.values(),
        ]
        if with_greeks:
            found = greeks(stored.model, trades.book, second_order=second_order)
            parts += _greek_parts(found, plotted=number < _PLOTTED_ISSUERS)
            figures = dict(
                zip((*found.parameters, *found.pillars), np.hstack([found.first, found.rate_dv01]).T, strict=True)
            )
            tables["greeks"] = Table("", {"id": trades.ids, **figures})
            for row, first, dv01 in zip(rows, found.first, found.rate_dv01, strict=True):
                row["greeks"] = dict(zip(found.parameters, first, strict=True))
                row["rate_dv01"] = dict(zip(found.pillars, dv01, strict=True))
            if found.second is not None:
                matrix = dict(zip(found.parameters, found.second, strict=True))
                tables["second-order"] = Table("", {"parameter": found.parameters, **matrix})
                hessians.append({"issuer": issuer, "parameters": found.parameters, "matrix": found.second})
        records += rows
        deviations += [] if deviation is None else [{"issuer": issuer, "value_sd": deviation}]
        for name, table in tables.items():
            files.setdefault(name, []).append(table.labelled(issuer=issuer))
    parts += [stacked(name, tables) for name, tables in files.items()]
    date = pairs[0][1].quote_date
    totals = {name: sum(row[name] for row in records) for name in _TOTALS}
    document = {"valuation_date": date, **totals, "trades": records, "uncertainty": deviations}
    parts = [Heading("All issuers"), _totals(records), *parts] if len(pairs) > 1 else parts
    title = f"Valuation on {date}" if date else "Valuation"
    return Report("price", title, parts, document | ({"second_order": hessians} if second_order else {}))


def _totals(rows: Sequence[dict[str, Any]]) -> Text:
    value, accrued, clean = (sum(row[name] for row in rows) for name in _TOTALS)
    return Text(f"Value {value:,.2f}, of which {accrued:z,.2f} is accrued; clean value {clean:,.2f}")


def _with_deviations(
    tables: dict[str, Table], trades: Trades, stored: ModelFile
) -> tuple[dict[str, Table], float | None]:
    """The tables with each value's standard deviation under a fitted model, and that of the total."""
    if stored.covariance is None:
        return tables, None
    slopes = jax.device_get(first_order(stored.model, trades.book)[1])
    each = dict(zip(("bond", "cds"), trades.book.split(slopes), strict=True))
    return {
        kind: Table(
            table.title, {**table.columns, "value_sd": np.sqrt(variances(np.asarray(each[kind]), stored.covariance))}
        )
        for kind, table in tables.items()
    }, float(np.sqrt(variances(slopes.sum(axis=0), stored.covariance)))


def _values(value: np.ndarray, accrued: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(_TOTALS, (value, accrued, value - accrued), strict=True))


def _dirty_prices(model: Any, bonds: Bond) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The prices, and the columns on calls and puts if some bond has any."""
    if bonds.exercise is None:
        return jax.device_get(price(model, bonds)), {}
    option = jax.device_get(embedded_option(model, bonds))
    columns: Any = {"option_value": option.value, "call_probability": option.call_probability}
    return np.asarray(option.straight_price - option.value), columns


def _value_tables(trades: Trades, stored: ModelFile) -> dict[str, Table]:
    book, model, tables = trades.book, stored.model, {}
    accrued = accrued_value(book)
    if book.bonds is not None:
        bonds, (dirty, options) = jax.device_get(book.bonds), _dirty_prices(model, book.bonds)
        clean, face = dirty - bonds.accrued, jax.device_get(book.face)
        compounded, dv01 = yield_and_dv01(book.bonds, clean)
        yields, dv01 = jax.device_get((street_yield(book.bonds, compounded), dv01))
        columns: dict[str, Any] = {
            "id": trades.ids[: len(clean)],
            "maturity_years": bonds.maturity,
            "face": face,
            "clean_price": clean,
            "accrued": bonds.accrued,
            "dirty_price": dirty,
            "yield_pct": 100 * yields,
            "dv01": dv01,
            **_values(face * dirty / 100, accrued[: len(clean)]),
        }
        market = {} if trades.clean_prices is None else {"market_clean_price": trades.clean_prices}
        tables["bond"] = Table(
            "Bonds (prices and DV01 per 100 of face; yield and DV01 are to maturity)", columns | market | options
        )
    if book.swaps is not None:
        parts = legs(model, book.swaps)
        swaps, parts, fair, value = jax.device_get(
            (book.swaps, parts, fair_upfront(parts, book.swaps), price(model, book.swaps))
        )
        columns = {
            "id": trades.ids[-len(value) :],
            "maturity_years": swaps.maturity,
            "notional": swaps.notional,
            "coupon_bp": 1e4 * swaps.coupon,
            "par_spread_bp": 1e4 * parts.par_spread,
            "risky_annuity": parts.risky_annuity,
            "clean_upfront": fair.clean,
            "accrued": fair.accrued,
            "cash_upfront": fair.cash,
            "cash_paid_by": fair.payer,
            **_values(value, accrued[-len(value) :]),
        }
        tables["cds"] = Table("CDS (a positive notional buys protection; upfronts are a buyer's, today)", columns)
    return tables


def _greek_parts(found: Greeks, plotted: bool) -> list[Part]:
    parts: list[Part] = [Table("Derivatives of the total value, per unit of each parameter", found.columns())]
    if found.pillars:
        columns = {"pillar": found.pillars, "dv01": found.rate_dv01.sum(axis=0)}
        parts.append(Table("Change of the total value for +1 bp in each pillar", columns))
    return [*parts, Plot("Greeks", functools.partial(_draw, found), height=4.2)] if plotted else parts


def _draw(found: Greeks, figure: "Figure") -> None:
    left, *right = figure.subplots(1, 2 if found.pillars else 1, squeeze=False)[0]
    bars(left, found.parameters, 0.01 * found.first.sum(axis=0), "Change of value for +0.01 in the parameter")
    for axes in right:
        bars(axes, found.pillars, found.rate_dv01.sum(axis=0), "Change of value for +1 bp in the pillar")
