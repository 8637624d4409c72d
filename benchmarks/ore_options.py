"""Times ORE's index options under both of its engines. It runs in ORE's environment: see `harness.in_ore`."""

import json
import sys

from ore_inputs import hazard_curve, inputs_of, parameters, quotes, values_and_seconds, xml

request = json.load(sys.stdin)
TODAY, INDEX = request["today"], "RED:2I65BYDJ1"
CURVE = f"{INDEX}_5Y"
ENGINES = {
    "integration": ("LognormalAdjustedIndexSpread", "NumericalIntegrationEngine"),
    "black": ("Black", "BlackIndexCdsOptionEngine"),
}


def trade(number, expiry, strike, payer):
    """An option on the index's own curve, which spares ORE a pass over its names."""
    rules = {"Tenor": "3M", "Calendar": "WeekendsOnly", "Convention": "F", "TermConvention": "U", "Rule": "CDS2015"}
    leg = xml(
        "LegData",
        LegType="Fixed",
        Payer=str(payer).lower(),
        Currency="USD",
        Notionals=xml("Notional", "1"),
        DayCounter="A360",
        PaymentConvention="F",
        ScheduleData=xml("Rules", StartDate=expiry, EndDate=request["maturity"], **rules),
        FixedLegData=xml("Rates", Rate=request["coupon"]),
    )
    basket = xml("BasketData", xml("Name", IssuerId=INDEX, CreditCurveId=CURVE, Notional=1, Currency="USD"))
    terms = {"CreditCurveId": INDEX, "SettlesAccrual": "true", "ProtectionPaymentTime": "atDefault"}
    swap = xml("IndexCreditDefaultSwapData", basket, leg, **terms, ProtectionStart=expiry)
    right = {"LongShort": "Long", "Style": "European", "Settlement": "Cash", "PayOffAtExpiry": "false"}
    option = xml("OptionData", **right, ExerciseDates=xml("ExerciseDate", expiry))
    dates = {"TradeDate": TODAY, "FrontEndProtectionStartDate": TODAY}
    data = xml("IndexCreditDefaultSwapOptionData", swap, option, Strike=strike, StrikeType="Spread", **dates)
    envelope = xml("CounterParty", "A")
    return xml(f'Trade id="{number:06}"', data, TradeType="IndexCreditDefaultSwapOption", Envelope=envelope)


def priced(model, engine):
    curves, values = {}, {}
    # ORE adds the term to the curve's name only if the swap is about that long.
    for name in (INDEX, CURVE):
        curves[name], own = hazard_curve(name, ["1Y", "30Y"], [request["hazard"]] * 2, request["recovery"])
        values |= own
    keys = [f"INDEX_CDS_OPTION/RATE_LNVOL/{INDEX}/{day}" for day in sorted({row[0] for row in request["options"]})]
    values |= dict.fromkeys(keys, request["volatility"])
    labels = {"CurveId": INDEX, "CurveDescription": "", "DayCounter": "A365", "StrikeType": "Spread"}
    surface = xml(
        "CDSVolatility", xml("Curve", Quotes=quotes(keys), Interpolation="Linear", Extrapolation="Flat"), **labels
    )
    listed = xml('CDSVolatilities id="default"', xml(f'CDSVolatility name="{INDEX}"', f"CDSVolatility/{INDEX}"))
    inputs, lines = inputs_of(TODAY, request["rate"], curves, values, listed, CDSVolatilities=surface)
    member = xml("Underlying", Name=CURVE, Weight=1)
    index = xml(f'ReferenceDatum id="{INDEX}"', Type="CreditIndex", CreditIndexReferenceData=member)
    inputs.setRefDataManager(xml("ReferenceData", index))
    settings = {"ModelParameters": "", "EngineParameters": parameters(Curve="Index", FepCurve="Index")}
    product = xml('Product type="IndexCreditDefaultSwapOption"', Model=model, Engine=engine, **settings)
    swaps = {"Model": "DiscountedCashflows", "Engine": "MidPointIndexCdsEngine"}
    product += xml('Product type="IndexCreditDefaultSwap"', **swaps, **settings)
    trades = [trade(number, *terms) for number, terms in enumerate(request["options"])]
    return values_and_seconds(inputs, lines, product, trades)


print(json.dumps({name: priced(*engine) for name, engine in ENGINES.items()}))
