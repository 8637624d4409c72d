"""Times ORE's tranches with its stochastic recovery. It runs in ORE's environment: see `harness.in_ore`."""

import json
import statistics
import sys

from ore_inputs import hazard_curve, inputs_of, parameters, values_and_seconds, xml

request = json.load(sys.stdin)
TODAY, MATURITY, INDEX = request["today"], request["maturity"], "INDEX"
# About one for each name.
BUCKETS = 124
# ORE reads each name's seniority from an identifier of this form.
NAMES = [f"RED:N{row:05}|SNRFOR|USD|XR14" for row in range(len(request["hazards"]))]
TENORS, DETACH = request["tenors"], [detach for _, detach in request["strikes"]]


def market(correlations):
    """The inputs of a run without its trades and engine, and the lines of its market data."""
    values, curves = {}, {}
    for name, hazards, recovery in zip(NAMES, request["hazards"], request["recoveries"], strict=True):
        curves[name], own = hazard_curve(name, TENORS, hazards, recovery)
        values |= own
    for detach, correlation in zip(DETACH, correlations, strict=True):
        values |= {f"CDS_INDEX/BASE_CORRELATION/{INDEX}/{tenor}/{detach}": correlation for tenor in ("1Y", "10Y")}
    surface = {"Terms": "1Y,10Y", "DetachmentPoints": ",".join(map(str, DETACH)), "SettlementDays": 0}
    dates = {"Calendar": "Null", "BusinessDayConvention": "Unadjusted", "DayCounter": "A365", "Extrapolate": "true"}
    skew = xml("BaseCorrelation", CurveId=INDEX, CurveDescription="", **surface, **dates, AdjustForLosses="false")
    listed = xml('BaseCorrelations id="default"', xml(f'BaseCorrelation name="{INDEX}"', f"BaseCorrelation/{INDEX}"))
    return inputs_of(TODAY, request["rate"], curves, values, listed, BaseCorrelations=skew)


def trade(attach, detach):
    """Bought protection on a tranche of size 1, with no coupon, so that its value is its protection leg."""
    size = 1 / (detach - attach)
    rules = {"Tenor": "3M", "Calendar": "Null", "Convention": "Unadjusted", "Rule": "Forward"}
    leg = xml(
        "LegData",
        LegType="Fixed",
        Payer="true",
        Currency="USD",
        Notionals=xml("Notional", "1"),
        DayCounter="A365",
        PaymentConvention="Unadjusted",
        ScheduleData=xml("Rules", StartDate=TODAY, EndDate=MATURITY, **rules),
        FixedLegData=xml("Rates", Rate=0),
    )
    names = (xml("Name", IssuerId=n, CreditCurveId=n, Notional=size / len(NAMES), Currency="USD") for n in NAMES)
    terms = {"Qualifier": INDEX, "ProtectionStart": TODAY, "AttachmentPoint": attach, "DetachmentPoint": detach}
    data = xml("CdoData", leg, xml("BasketData", *names), **terms)
    return xml(f'Trade id="{detach}"', data, TradeType="SyntheticCDO", Envelope=xml("CounterParty", "A"))


def priced(correlations, steps, buckets, stochastic=True):
    """The protection legs, and the seconds that ORE reports for pricing them, without building market or trades."""
    # Recoveries of 70, 40 and 10%, with a mean of 40%.
    recovery = {"recoveryRateGrid": "0.7,0.4,0.1", "recoveryRateProbabilities": "0.35,0.3,0.35"}
    product = xml(
        'Product type="SyntheticCDO"',
        Model="GaussCopula",
        ModelParameters=parameters(min=-5, max=5, steps=steps, useStochasticRecovery=stochastic, **recovery),
        Engine="Bucketing",
        EngineParameters=parameters(buckets=buckets),
    )
    return values_and_seconds(*market(correlations), product, [trade(*strikes) for strikes in request["strikes"]])


def measured(correlations):
    """The time and error on the fewest steps over the factor that leave the error to the buckets."""
    exact = priced(correlations, 48, 8 * BUCKETS)[0]

    def error(steps):
        return max(abs(a - b) for a, b in zip(priced(correlations, steps, BUCKETS)[0], exact, strict=True))

    least = error(64)
    steps, found = next((steps, found) for steps in range(12, 65, 4) if (found := error(steps)) <= 1.5 * least)
    seconds = statistics.median(priced(correlations, steps, BUCKETS)[1] for _ in range(5))
    return {"values": exact, "steps": steps, "buckets": BUCKETS, "error": found, "seconds": seconds}


answer = {name: measured(correlations) for name, correlations in request["correlations"].items()}
print(json.dumps(answer | {"fixed": priced(request["correlations"]["flat"], 32, BUCKETS, stochastic=False)[0]}))
