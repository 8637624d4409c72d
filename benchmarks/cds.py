"""The bootstrap of the CDX names, and a book's CS01 to every quote, against QuantLib."""

import datetime

import numpy as np
import QuantLib as ql

import jaxcredit as jc
from benchmarks.harness import speedup, timed
from jaxcredit.instruments.dates import to_quantlib

DAY, TENORS = datetime.date(2007, 3, 1), (3, 5, 7, 10)


class PeerName:
    """One name's quotes, ISDA helpers, curve and engine in QuantLib."""

    def __init__(self, quotes, discount):
        self.quotes = [ql.SimpleQuote(spread) for spread in quotes.spreads]
        rules = 1, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS, ql.Actual360()
        isda = True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA
        self.helpers = [
            ql.SpreadCdsHelper(
                ql.QuoteHandle(quote), ql.Period(years, ql.Years), *rules, quotes.recovery, discount, *isda
            )
            for quote, years in zip(self.quotes, TENORS, strict=True)
        ]
        self.recovery, self.discount = quotes.recovery, discount

    def bootstrap(self):
        curve = ql.PiecewiseFlatHazardRate(to_quantlib(DAY), self.helpers, ql.Actual365Fixed())
        curve.survivalProbability(1.0)
        return curve

    def cs01(self, trades):
        base, changes = sum(trade.NPV() for trade in trades), []
        for quote in self.quotes:
            quote.setValue(quote.value() + 1e-4)
            changes.append(sum(trade.NPV() for trade in trades) - base)
            quote.setValue(quote.value() - 1e-4)
        return changes


def run(data, count=1000):
    ql.Settings.instance().evaluationDate = today = to_quantlib(DAY)
    pool, curve = jc.read_quotes(data / "pool_cdx_ig7.csv", date=DAY), jc.DiscountCurve.flat(0.05)
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, ql.Actual365Fixed()))
    peers = [PeerName(quotes, discount) for quotes in pool]
    peer = timed(lambda: [name.bootstrap() for name in peers], 5)
    ours, result = timed(lambda: jc.bootstrap(pool, curve).model, 30), jc.bootstrap(pool, curve)
    curves = [name.bootstrap() for name in peers]
    gap = np.abs(np.asarray(jc.survival(result.model, 10.0)) - [c.survivalProbability(10.0) for c in curves]).max()
    results = [speedup("Bootstrap 125 CDX names", ours, "QuantLib", peer.warm, 10, f"survival agrees to {gap:.0e}")]

    random = np.random.default_rng(0)
    names, notionals = random.integers(0, len(pool), count), random.choice([-1e7, -5e6, 5e6, 1e7], count)
    maturities = [jc.standard_maturity(DAY, f"{3 * quarters}M") for quarters in random.integers(4, 41, count)]
    book = jc.CDS.from_dates(DAY, maturities, coupon=0.01, notional=notionals)
    engines = [ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(c), 0.4, discount) for c in curves]
    trades = [[] for _ in pool]
    for name, maturity, notional in zip(names, maturities, notionals, strict=True):
        side = ql.Protection.Buyer if notional > 0 else ql.Protection.Seller
        trade = ql.MakeCreditDefaultSwap(to_quantlib(maturity), 0.01, nominal=abs(notional), side=side, tradeDate=today)
        trade.setPricingEngine(engines[name])
        trades[name].append(trade)

    def bumped():
        return np.ravel([name.cs01(own) for name, own in zip(peers, trades, strict=True)])

    peer, ours = timed(bumped, 3), timed(lambda: jc.market_risk(result, book, names=names).cs01, 30)
    gap = np.abs(jc.market_risk(result, book, names=names).cs01 - bumped()).max() / np.abs(bumped()).max()
    note = f"agree to {gap:.0e} of the largest"
    return [*results, speedup("CS01 of 1,000 CDS to 500 quotes", ours, "QuantLib bumping", peer.warm, 50, note)]
