"""Times ORE's tranches with its stochastic recovery. It runs in ORE's environment: see `harness.in_ore`."""

import json
import statistics
import sys
import tempfile

import ORE

request = json.load(sys.stdin)
TODAY, MATURITY, INDEX = request["today"], request["maturity"], "INDEX"
# About one for each name.
BUCKETS = 124
# ORE reads each name's seniority from an identifier of this form.
NAMES = [f"RED:N{row:05}|SNRFOR|USD|XR14" for row in range(len(request["hazards"]))]
TENORS, DETACH = request["tenors"], [detach for _, detach in request["strikes"]]


def xml(tag, *children, **fields):
    """An element. The tag may carry attributes, and keywords are child elements."""
    inner = "".join(children) + "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    return f"<{tag}>{inner}</{tag.split()[0]}>"


def quotes(keys):
    return "".join(xml("Quote", key) for key in keys)


def market(correlations):
    """The inputs of a run without its trades and engine, and the lines of its market data."""
    zeros = {f"ZERO/RATE/USD/FLAT/A365/{tenor}": request["rate"] for tenor in ("1Y", "30Y")}
    values, curves = dict(zeros), []
    for name, hazards, recovery in zip(NAMES, request["hazards"], request["recoveries"], strict=True):
        own = {f"HAZARD_RATE/RATE/{name}/SR/USD/{tenor}": rate for tenor, rate in zip(TENORS, hazards, strict=True)}
        values |= own | {(recovered := f"RECOVERY_RATE/RATE/{name}/SR/USD"): recovery}
        terms = {"Type": "HazardRate", "DiscountCurve": "", "DayCounter": "A365", "RecoveryRate": recovered}
        labels = {"CurveId": name, "CurveDescription": "", "Currency": "USD"}
        curves.append(xml("DefaultCurve", **labels, **terms, Quotes=quotes(own), Conventions="CDS"))
    for detach, correlation in zip(DETACH, correlations, strict=True):
        values |= {f"CDS_INDEX/BASE_CORRELATION/{INDEX}/{tenor}/{detach}": correlation for tenor in ("1Y", "10Y")}
    zero = xml("Zero", Id="ZERO", TenorBased="true", DayCounter="A365", Compounding="Continuous", TenorCalendar="Null")
    swaps = {"SettlementDays": 0, "Calendar": "Null", "Frequency": "Quarterly", "PaymentConvention": "Unadjusted"}
    accrual = {"Rule": "Forward", "DayCounter": "A365", "SettlesAccrual": "true", "PaysAtDefaultTime": "true"}
    conventions = xml("Conventions", zero, xml("CDS", Id="CDS", **swaps, **accrual))
    segment = xml("Direct", Type="Zero", Quotes=quotes(zeros), Conventions="ZERO")
    flat = xml("YieldCurve", CurveId="FLAT", CurveDescription="", Currency="USD", DiscountCurve="", Segments=segment)
    surface = {"Terms": "1Y,10Y", "DetachmentPoints": ",".join(map(str, DETACH)), "SettlementDays": 0}
    dates = {"Calendar": "Null", "BusinessDayConvention": "Unadjusted", "DayCounter": "A365", "Extrapolate": "true"}
    skew = xml("BaseCorrelation", CurveId=INDEX, CurveDescription="", **surface, **dates, AdjustForLosses="false")
    configs = xml("CurveConfiguration", YieldCurves=flat, DefaultCurves="".join(curves), BaseCorrelations=skew)
    parameters = xml(
        "TodaysMarket",
        xml('Configuration id="default"'),
        xml('DiscountingCurves id="default"', xml('DiscountingCurve currency="USD"', "Yield/USD/FLAT")),
        xml('DefaultCurves id="default"', *(xml(f'DefaultCurve name="{n}"', f"Default/USD/{n}") for n in NAMES)),
        xml('BaseCorrelations id="default"', xml(f'BaseCorrelation name="{INDEX}"', f"BaseCorrelation/{INDEX}")),
    )
    inputs = ORE.InputParameters()
    inputs.setAsOfDate(TODAY)
    inputs.setBaseCurrency("USD")
    inputs.setConventions(conventions)
    inputs.setCurveConfigs(configs)
    inputs.setTodaysMarketParams(parameters)
    inputs.setEntireMarket(True)
    return inputs, [f"{TODAY} {key} {value}" for key, value in values.items()]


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

    def parameters(**values):
        return "".join(xml(f'Parameter name="{name}"', str(value)) for name, value in values.items())

    # Recoveries of 70, 40 and 10%, with a mean of 40%.
    recovery = {"recoveryRateGrid": "0.7,0.4,0.1", "recoveryRateProbabilities": "0.35,0.3,0.35"}
    product = xml(
        'Product type="SyntheticCDO"',
        Model="GaussCopula",
        ModelParameters=parameters(min=-5, max=5, steps=steps, useStochasticRecovery=stochastic, **recovery),
        Engine="Bucketing",
        EngineParameters=parameters(buckets=buckets),
    )
    inputs, lines = market(correlations)
    inputs.setPricingEngine(xml("PricingEngines", product))
    inputs.setPortfolio(xml("Portfolio", *(trade(*strikes) for strikes in request["strikes"])))
    inputs.insertAnalytic("NPV")
    with tempfile.TemporaryDirectory() as folder:
        inputs.setResultsPath(folder)
        app = ORE.OREApp(inputs, f"{folder}/log.txt", 3)
        app.run(ORE.StrVector(lines), ORE.StrVector())

    def column(name, header):
        report = app.getReport(name)
        place = [report.header(k) for k in range(report.columns())].index(header)
        return report.dataAsReal(place) if name == "npv" else report.dataAsSize(place)

    values = list(column("npv", "NPV"))
    assert all(values), "ORE values a trade that it could not build at 0"
    return values, sum(column("pricingstats", "CumulativeTiming")) / 1e6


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
