"""The columns of a table of bonds."""

from jaxcredit.instruments.coupons import MAX_COUPON
from jaxcredit.io.bond_kinds import KIND_FIELDS, KIND_WATCH
from jaxcredit.io.parsing.fields import Field

MAX_SETTLEMENT_DAYS = 30
# A higher price is not per 100.
PRICE_LIMITS = {"above": 0.0, "at_most": 900.0}
_YIELD = {"at_least": -0.5, "at_most": 10.0}

ID = Field("id", "text", "trade id, bond id, isin, cusip, identifier, security id, figi, sedol, security, bond, symbol")
MATURITY = Field("maturity", "term", "maturity date, final maturity, redemption date, mat date, mat, end date, expiry")
COUPON = Field(
    "coupon",
    "rate",
    "coupon rate, cpn, cpn rate, running coupon, fixed coupon, standard coupon, fixed rate, running, running spread, "
    "deal spread",
    {"at_least": 0.0, "at_most": MAX_COUPON},
    "percent",
    wide=True,
    hint=r"^(?!.* (date|dt|type|typ|freq\w*)\b).*\b(coupon|cpn|running)",
)
FREQUENCY = Field(
    "frequency",
    "frequency",
    "coupon frequency, payment frequency, interest frequency, coupons per year, coupon freq, cpn freq, pay freq, freq",
    hint=r"(coupon|cpn|payment|pay|interest) freq\w*|(pmts|payments|coupons|cpns) (per )?(yr|year)",
    tells=r"(semi.?)?annual(ly)?|quarterly|monthly",
    usual=r"semi.*",
)
DAY_COUNT = Field(
    "day_count",
    "text",
    "day count convention, day count basis, day cnt des, day cnt, dcc, day basis, accrual basis, interest basis",
    hint=r"day ?count",
    tells=r"(30[eu]?|act|actual)/(360|365|act|actual).*",
    usual=r"30u?/360.*",
)
TERM_FIELDS = (
    ID,
    MATURITY,
    COUPON,
    FREQUENCY,
    DAY_COUNT,
    Field(
        "settlement_days",
        "number",
        "days settle, days to settle, settle days, settlement lag, settle lag",
        {"at_least": 0, "at_most": MAX_SETTLEMENT_DAYS},
    ),
    Field(
        "accrual_start",
        "date",
        "accrual start date, accrual date, dated date, interest accrual date, int acc dt, acc first",
    ),
    Field("first_coupon", "date", "first coupon date, first cpn date, first cpn dt, cpn first, first payment date"),
    Field(
        "last_coupon", "date", "penultimate coupon date, penultimate coupon, penultimate cpn dt, last regular coupon"
    ),
    *KIND_FIELDS,
)
PRICE_FIELDS = (
    Field(
        "clean_price",
        "price",
        "price, clean, mid price, px mid, mid, market price, last price, px last, px, last sale price, "
        "last trade price, close price, closing price, evaluated price, mark, cds price",
        PRICE_LIMITS,
        wide=True,
    ),
    Field("bid", "price", "bid price, price bid, px bid", PRICE_LIMITS, wide=True),
    Field("ask", "price", "ask price, price ask, px ask, offer, offer price", PRICE_LIMITS, wide=True),
)
QUOTE_TYPE = Field(
    "quote_type",
    "text",
    "quote convention, quoting convention, quote style, quote kind, quote basis, quoted as, price type, spread type",
    hint=r"(quote|quoting|quotation) (type|typ|method|format|unit)",
    tells=r"(par|quoted|conventional).spread|spread|upfront|puf|clean|dirty",
    usual=r"(par.)?spread|clean",
)
BOND_FIELDS = (
    *TERM_FIELDS,
    Field("settlement_date", "date", "settlement, settle date, settle dt, settle"),
    *PRICE_FIELDS,
    Field("dirty_price", "price", "full price, invoice price, gross price, px dirty mid, px dirty", PRICE_LIMITS),
    QUOTE_TYPE,
    Field(
        "yield",
        "rate",
        "yield to maturity, ytm, mid yield, yield mid, mid ytm, yld ytm mid, yld, yield to mat, last yield, "
        "last sale yield, last trade yield, source yield",
        _YIELD,
        "yield",
    ),
    Field("bid_yield", "rate", "yield bid, bid ytm, yld ytm bid, bid yield to maturity", _YIELD, "yield"),
    Field("ask_yield", "rate", "yield ask, ask ytm, yld ytm ask, ask yield to maturity, offer yield", _YIELD, "yield"),
    Field("yield_to_worst", "rate", "ytw, yld cnv mid, worst yield", _YIELD, "yield"),
    Field("accrued", "price", "accrued interest, source accrued, accrued int, int acc, acc int"),
)
BOND_WATCH = ("frequency", "day_count", "quote_type", *KIND_WATCH)
BOND_QUOTES = "clean_price|bid|yield|bid_yield|yield_to_worst|dirty_price"
