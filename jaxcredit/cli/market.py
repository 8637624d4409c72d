"""The quotes that a command fits: one file, bonds beside their CDS, and options."""

import warnings
from pathlib import Path

from jaxcredit.checks import InputError, InputNotice
from jaxcredit.cli.options import Reading
from jaxcredit.fitting.task import Quotes
from jaxcredit.instruments.option_quotes import OptionQuotes
from jaxcredit.io.curve_keys import SENIOR, agree, match_curves
from jaxcredit.io.parsing.cells import listed
from jaxcredit.io.parsing.options import ReadOptions
from jaxcredit.io.read_options import read_options
from jaxcredit.io.read_quotes import read_curve_quotes
from jaxcredit.io.selection import name_key


def read_market(source: Path, cds: Path | None, issuer: str | None, reading: Reading) -> list[Quotes]:
    """The quotes of one file, and those of a second one, which take the names of the curves that they match."""
    found = read_curve_quotes(source, issuer, reading.options())
    quotes, labels = [part for _, part in found], {key: part.issuer for key, part in found}
    if cds is None:
        return quotes
    wanted = {(part.issuer, part.quote_date) for part in quotes}
    # With one set of bonds, a CDS file needs no issuer or date column of its own.
    name, date = (found[0][0].issuer, quotes[0].quote_date) if len(wanted) == 1 else (issuer, reading.date)
    options: ReadOptions = {**reading.notation(), "date": date}
    swaps = read_curve_quotes(cds, name, options, every_curve=True)
    if type(swaps[0][1]) is type(quotes[0]):
        raise InputError(f"with --cds, one file holds bond prices and the other CDS spreads; {cds} is like {source}")
    matches = match_curves(list(dict.fromkeys(key for key, _ in swaps)), list(labels))
    taken = set(map(name_key, labels.values()))
    for key, part in swaps:
        if key in matches:
            part.issuer = labels[matches[key]]
            if not agree(key, matches[key]):
                message = f"{cds}: {key.label()} is fitted with {matches[key].label()}, though only one gives a tier"
                warnings.warn(message, InputNotice, 1)
        elif name_key(part.issuer) in taken:
            part.issuer = key._replace(tier=key.tier or SENIOR).label()
    if not wanted & {(part.issuer, part.quote_date) for _, part in swaps}:
        curves = listed((key.label() for key in dict(swaps)), gap="; ")
        raise InputError(f"{cds}: no issuer and date here is also in {source}, on the same curve; it has {curves}")
    if others := [key.label() for key in dict(swaps) if name is not None and key not in matches]:
        warnings.warn(f"{cds}: left out {listed(others, gap='; ')}, which {source} does not quote", InputNotice, 1)
    return quotes + [part for key, part in swaps if name is None or key in matches]


def options_on(quotes: list[Quotes], source: Path, reading: Reading) -> list[OptionQuotes]:
    """The options in a file that are on the issuers and dates of `quotes`, under their names."""
    names = {(name_key(part.issuer), part.quote_date): part.issuer for part in quotes}
    name, date = (quotes[0].issuer, quotes[0].quote_date) if len(names) == 1 else (None, reading.date)
    options: ReadOptions = {**reading.notation(), "date": date}
    found, others = [], []
    for part in read_options(source, issuer=name, **options):
        if (key := (name_key(part.issuer), part.quote_date)) in names:
            part.issuer = names[key]
            found.append(part)
        else:
            others.append(f"{part.issuer or 'rows with no issuer'} on {part.quote_date}")
    if not found:
        raise InputError(f"{source}: no issuer and date here has bonds or CDS to fit; it has {listed(others)}")
    if others:
        warnings.warn(f"{source}: left out {listed(others)}, with no bonds or CDS to fit", InputNotice, 1)
    return found
