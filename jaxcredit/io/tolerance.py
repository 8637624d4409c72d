"""How many broken rows a table may lose before reading stops."""

from jaxcredit.io.parsing.table import Table

# A fund's bond is one of many. A swap sets a part of its curve, and a position a part of its book's total.
FUND, STRICT = 0.5, 0.05
_LONG_LIST = 30


def bond_tolerance(table: Table) -> float:
    """A fund's file may lose rows. In a short list of one issuer's bonds, a broken row is a slip to correct."""
    is_fund = len(table) >= _LONG_LIST or table.has("market_value", "face", "asset_class")
    return FUND if is_fund or len(set(table.extras("issuer")) - {None}) > 1 else 0.0


def trade_tolerance(table: Table) -> float:
    """Only a long book may lose a position. A list of prices with no sizes is no book."""
    is_list = table.has("clean_price", "bid", "yield") and not table.has("face", "notional", "quantity", "side")
    return bond_tolerance(table) if is_list else STRICT
