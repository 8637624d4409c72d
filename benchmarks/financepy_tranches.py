"""Times FinancePy's tranche recursion. It runs in FinancePy's environment: see `harness.in_financepy`."""

import json
import sys
import time

import numpy as np
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_tranche import CDSTranche
from financepy.utils.date import Date

request = json.load(sys.stdin)
today = Date(1, 3, 2007)
discount, correlation = FlatDiscountCurve(today, request["rate"]), request["correlation"]


def curve(spreads, recovery):
    swaps = [CDS(today, tenor, spread) for tenor, spread in zip(request["tenors"], spreads, strict=True)]
    return CDSCurve(today, swaps, discount, recovery)


curves = [curve(*name) for name in zip(request["spreads"], request["recoveries"], strict=True)]
tranches = [CDSTranche(today, today.add_years(5), *strikes) for strikes in request["strikes"]]


def spread(tranche, names=curves, **options):
    return float(tranche.value_bc(today, names, 0.0, 0.01, correlation, correlation, **options)[3])


def bumped(row):
    moved = curve(np.add(request["spreads"][row], 1e-4), request["recoveries"][row])
    return spread(tranches[1], [*curves[:row], moved, *curves[row + 1 :]])


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


spreads = [spread(tranche) for tranche in tranches]
answer = {
    "spreads": spreads,
    "error": max(abs(found / spread(each, num_points=400) - 1) for found, each in zip(spreads, tranches, strict=True)),
    "structure": float(np.median([seconds(lambda: [spread(tranche) for tranche in tranches]) for _ in range(5)])),
    "bump": float(np.median([seconds(bumped, row) for row in range(15)])),
}
print(json.dumps(answer))
