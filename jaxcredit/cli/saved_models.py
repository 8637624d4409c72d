"""Saved models, from a file or a folder, and the trades that each is to price."""

import warnings
from pathlib import Path

from jaxcredit.checks import InputError, InputNotice
from jaxcredit.cli.options import Reading
from jaxcredit.instruments.dates import to_date
from jaxcredit.io.model_file import ModelFile, read_model_file
from jaxcredit.io.parsing.cells import listed
from jaxcredit.io.parsing.options import ReadOptions
from jaxcredit.io.read_trades import Trades, read_trades
from jaxcredit.io.selection import name_key


def read_models(path: Path, date: str | None) -> list[ModelFile]:
    """The models of one day, one for each issuer."""
    files = sorted([*path.glob("model*.json"), *path.glob("hazard*.json")]) if path.is_dir() else [path]
    models = [read_model_file(file) for file in files]
    if not models:
        raise InputError(f"{path}: this folder holds no model file")
    days = sorted({str(model.quote_date) for model in models})
    if date is not None:
        models = [model for model in models if model.quote_date in (None, to_date("--date", date))]
        if not models:
            raise InputError(f"{path}: no model is of {date}, only of {listed(days)}")
    elif len(days) > 1:
        raise InputError(f"{path}: holds models of {listed(days)}; choose a day with --date")
    if len({name_key(model.issuer) for model in models}) < len(models):
        raise InputError(f"{path}: holds two models of one issuer and day; give --model one file")
    if any(model.model.recovery.ndim for model in models):
        raise InputError(f"{path}: holds a model of several names, which only Python can price on")
    return models


def trades_on_models(
    trades: Path, models: list[ModelFile], issuer: str | None, reading: Reading
) -> list[tuple[Trades, ModelFile]]:
    """Each issuer's trades with its model. Those that have none are left out, with a notice."""
    options: ReadOptions = {**reading.options(), "date": models[0].quote_date or reading.date}
    books = read_trades(trades, issuer=issuer, curves=[each.issuer for each in models], **options)
    if len(models) == 1 and (issuer is not None or not books[0].issuer or not models[0].issuer) and len(books) == 1:
        return [(books[0], models[0])]
    return _matched(books, models, trades)


def _matched(books: list[Trades], models: list[ModelFile], source: Path) -> list[tuple[Trades, ModelFile]]:
    by_issuer = {name_key(model.issuer): model for model in models}
    pairs = [(book, by_issuer[name_key(book.issuer)]) for book in books if name_key(book.issuer) in by_issuer]
    missing = listed(book.issuer or "rows with no issuer" for book in books if name_key(book.issuer) not in by_issuer)
    if not pairs:
        raise InputError(
            f"{source}: the trades are of {missing}, but the models are of {listed(m.issuer for m in models)}; "
            "to use a model for another issuer, give that one file and --issuer"
        )
    if len(pairs) < len(books):
        warnings.warn(f"{source}: skipped the trades of {missing}, for which there is no model", InputNotice, 1)
    return pairs
