"""The trades of a file as a scenario can value them. It decides no exercise and sets no floating coupon."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax

from jaxcredit.checks import InputError, InputNotice
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.book import Book
from jaxcredit.io.parsing.cells import listed
from jaxcredit.io.read_trades import Trades


def simulated_trades(books: Sequence[Trades], source: Path) -> list[Trades]:
    """With callable and puttable bonds run to maturity, and floaters left out. Notices name both."""
    kept, with_rights, floaters = [], list[str](), list[str]()
    for trades in books:
        bonds, face, swaps = trades.book.bonds, jax.device_get(trades.book.face), trades.book.swaps
        if bonds is None or (bonds.exercise is None and bonds.floating is None):
            kept.append(trades)
            continue
        flows = bonds.cash_flows()
        fixed = [at for at, bond in enumerate(flows) if bond.floating is None]
        floaters += [trades.ids[at] for at, bond in enumerate(flows) if bond.floating is not None]
        with_rights += [trades.ids[at] for at in fixed if flows[at].exercise is not None]
        if fixed or swaps is not None:
            straight = Bond.from_cash_flows([flows[at]._replace(exercise=None) for at in fixed]) if fixed else None
            ids = (*(trades.ids[at] for at in fixed), *trades.ids[len(flows) :])
            book = Book(straight, face[fixed], swaps)
            kept.append(dataclasses.replace(trades, ids=ids, book=book, clean_prices=None, marks=None))
    if not kept:
        raise InputError(f"{source}: a scenario sets no floating coupons; `jaxcredit price` values {listed(floaters)}")
    for named, treatment in (
        (with_rights, "decides no call or put, so these bonds run to maturity"),
        (floaters, "sets no floating coupons, so the book leaves out"),
    ):
        if named:
            message = f"{source}: a scenario {treatment}: {listed(named)}; `jaxcredit price` values them in full"
            warnings.warn(message, InputNotice, 1)
    return kept
