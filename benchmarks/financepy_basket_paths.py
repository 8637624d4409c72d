"""Times FinancePy's Monte Carlo basket. It runs in FinancePy's environment: see `harness.in_financepy`."""

import json
import sys
import time

import numpy as np
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_basket import CDSBasket
from financepy.utils.date import Date

request = json.load(sys.stdin)
today, maturity = (Date(*map(int, reversed(request[field].split("-")))) for field in ("today", "maturity"))
discount = FlatDiscountCurve(today, request["rate"])
curves = [
    CDSCurve(today, [CDS(today, maturity, spread)], discount, request["recovery"]) for spread in request["spreads"]
]
correlation = request["correlation"] + (1 - request["correlation"]) * np.eye(len(curves))
basket = CDSBasket(today, maturity)

seconds, spreads = [], []
for seed in range(request["repeats"] + 1):
    start = time.perf_counter()
    *_, spread = basket.value_gaussian_mc(today, 1, curves, correlation, discount, request["trials"], seed)
    seconds.append(time.perf_counter() - start)
    spreads.append(float(spread))
survival = [float(curve.survival_prob(maturity)) for curve in curves]
print(json.dumps({"seconds": float(np.median(seconds[1:])), "spreads": spreads, "survival": survival}))
