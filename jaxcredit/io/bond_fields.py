"""The columns of a table of bonds."""

from jaxcredit.instruments.bond_terms import MAX_MARGIN
from jaxcredit.instruments.coupons import MAX_COUPON
from jaxcredit.io.bond_kinds import FEATURES, KIND_FIELDS, KIND_WATCH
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
CALL_PRICE = Field("call_price", "price", "next call price, first call price, call px, nxt call px", PRICE_LIMITS)
CALL_STYLE = Field("call_style", "text", "exercise style")
MAKE_WHOLE = Field(
    "make_whole_spread", "rate", "make whole call spread, mw spread, make whole", {"at_least": 0.0, "at_most": 0.1}
)
FEATURE_FIELDS = (
    Field("call_date", "date", "next call date, first call date, call dt, nxt call dt"),
    CALL_PRICE,
    CALL_STYLE,
    Field("par_call_date", "date", "par call dt"),
    MAKE_WHOLE,
    Field("put_date", "date", "next put date, first put date, nxt put dt"),
    Field("put_price", "price", "next put price, nxt put px", PRICE_LIMITS),
    Field(
        "margin",
        "rate",
        "quoted margin, coupon margin, reset margin, reset spread, float margin, floating margin, float spread, "
        "floater spread, flt spread",
        {"at_least": -MAX_MARGIN, "at_most": MAX_MARGIN},
    ),
    Field("reset_date", "date", "first reset date, float start, float start date, floating start, fixed until"),
    Field("reset_index", "text", "reset idx, float index, floating index"),
    Field("float_frequency", "frequency", "floating frequency, flt cpn freq"),
    Field("float_day_count", "text", "floating day count"),
    Field("coupon_steps", "text", "step schedule, step up schedule, coupon schedule"),
    Field("sinking_schedule", "text", "sink schedule, sinking fund schedule, amortisation schedule"),
)
HOLIDAY_FIELDS = (
    Field("calendar", "text", "holiday calendar, payment calendar"),
    Field("payment_adjustment", "text", "business day convention, payment convention, bdc"),
    Field("adjust_accrual", "text"),
    Field("ex_dividend_days", "number", "ex div days, ex coupon days", {"at_least": 0, "at_most": 27}),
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
    *FEATURE_FIELDS,
    *HOLIDAY_FIELDS,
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
    FEATURES,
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
