"""The quotes that a command fits: one file, or bonds beside their CDS."""

from pathlib import Path

from jaxcredit.checks import InputError
from jaxcredit.cli.options import Reading
from jaxcredit.fitting.task import Quotes
from jaxcredit.io.parsing.options import ReadOptions
from jaxcredit.io.read_quotes import read_quotes
from jaxcredit.io.selection import name_key


def read_market(source: Path, cds: Path | None, issuer: str | None, reading: Reading) -> list[Quotes]:
    """The quotes of one file, and those of a second one for the same issuers and days."""
    found = read_quotes(source, issuer=issuer, **reading.options())
    if cds is None:
        return found
    wanted = {(part.issuer, part.quote_date) for part in found}
    # With one set of bonds, a CDS file needs no issuer or date column of its own.
    name, date = next(iter(wanted)) if len(wanted) == 1 else (issuer, reading.date)
    options: ReadOptions = {**reading.spelling(), "date": date}
    swaps = read_quotes(cds, issuer=name, **options)
    spellings = {name_key(part.issuer): part.issuer for part in found}
    for part in swaps:
        part.issuer = spellings.get(name_key(part.issuer), part.issuer)
    if type(swaps[0]) is type(found[0]):
        raise InputError(f"with --cds, one file holds bond prices and the other CDS spreads; {cds} is like {source}")
    if not wanted & {(part.issuer, part.quote_date) for part in swaps}:
        raise InputError(f"{cds}: no issuer and date here is also in {source}")
    return found + swaps
