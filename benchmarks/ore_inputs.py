"""The XML and the market that the scripts for ORE share. It runs in ORE's environment."""

import tempfile

import ORE


def xml(tag, *children, **fields):
    """An element. The tag may carry attributes, and keywords are child elements."""
    inner = "".join(children) + "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    return f"<{tag}>{inner}</{tag.split()[0]}>"


def quotes(keys):
    return "".join(xml("Quote", key) for key in keys)


def parameters(**values):
    return "".join(xml(f'Parameter name="{name}"', str(value)) for name, value in values.items())


def hazard_curve(name, tenors, hazards, recovery):
    """A curve's configuration, and its market data."""
    own = {f"HAZARD_RATE/RATE/{name}/SR/USD/{tenor}": rate for tenor, rate in zip(tenors, hazards, strict=True)}
    recovered = f"RECOVERY_RATE/RATE/{name}/SR/USD"
    terms = {"Type": "HazardRate", "DiscountCurve": "", "DayCounter": "A365", "RecoveryRate": recovered}
    labels = {"CurveId": name, "CurveDescription": "", "Currency": "USD"}
    return xml("DefaultCurve", **labels, **terms, Quotes=quotes(own), Conventions="CDS"), own | {recovered: recovery}


def inputs_of(today, rate, curves, values, listed, **configurations):
    """The inputs of a run without its trades and engine, and the lines of its market data.

    `listed` and `configurations` add to a flat `rate` and the hazard `curves`.
    """
    zeros = {f"ZERO/RATE/USD/FLAT/A365/{tenor}": rate for tenor in ("1Y", "30Y")}
    zero = xml("Zero", Id="ZERO", TenorBased="true", DayCounter="A365", Compounding="Continuous", TenorCalendar="Null")
    swaps = {"SettlementDays": 0, "Calendar": "Null", "Frequency": "Quarterly", "PaymentConvention": "Unadjusted"}
    accrual = {"Rule": "Forward", "DayCounter": "A365", "SettlesAccrual": "true", "PaysAtDefaultTime": "true"}
    segment = xml("Direct", Type="Zero", Quotes=quotes(zeros), Conventions="ZERO")
    flat = xml("YieldCurve", CurveId="FLAT", CurveDescription="", Currency="USD", DiscountCurve="", Segments=segment)
    market = xml(
        "TodaysMarket",
        xml('Configuration id="default"'),
        xml('DiscountingCurves id="default"', xml('DiscountingCurve currency="USD"', "Yield/USD/FLAT")),
        xml('DefaultCurves id="default"', *(xml(f'DefaultCurve name="{n}"', f"Default/USD/{n}") for n in curves)),
        listed,
    )
    inputs = ORE.InputParameters()
    inputs.setAsOfDate(today)
    inputs.setBaseCurrency("USD")
    inputs.setConventions(xml("Conventions", zero, xml("CDS", Id="CDS", **swaps, **accrual)))
    inputs.setCurveConfigs(
        xml("CurveConfiguration", YieldCurves=flat, DefaultCurves="".join(curves.values()), **configurations)
    )
    inputs.setTodaysMarketParams(market)
    inputs.setEntireMarket(True)
    return inputs, [f"{today} {key} {value}" for key, value in (zeros | values).items()]


def values_and_seconds(inputs, lines, product, trades):
    """The trades' values, and the seconds that ORE reports for pricing them, without building market or trades."""
    inputs.setPricingEngine(xml("PricingEngines", product))
    inputs.setPortfolio(xml("Portfolio", *trades))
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
    assert values.count(0) < len(values) / 100, "ORE values a trade that it could not build at 0"
    return values, sum(column("pricingstats", "CumulativeTiming")) / 1e6
