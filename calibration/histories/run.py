"""What real histories say of volatility, jumps and their copula: four CDS names, the HQM curve and a Microsoft zero."""

import dataclasses
import sys
from pathlib import Path

import jaxcredit as jc
from jaxcredit.reports.history import history_report

sys.path.insert(0, str(Path(__file__).parent.parent))
import study


def report(options):
    swaps = jc.read_quotes(options.data / "cds_history.csv")
    treasury = jc.read_curves(options.data / "curve_us_treasury_par.csv")
    # The file does not state Danske's currency, so it has a flat rate.
    markets = [
        ([part for part in swaps if part.issuer == name], jc.DiscountCurve.flat(0.02) if name == "DANBNK" else treasury)
        for name in sorted({part.issuer for part in swaps})
    ]
    markets += [
        (
            jc.read_quotes(options.data / "bonds_hqm_monthly.csv"),
            jc.read_curves(options.data / "curve_tnc_monthly.csv"),
        ),
        (jc.read_quotes(study.REFERENCE / "microsoft_zero_2010_2011.csv"), treasury),
    ]
    found = [jc.calibrate_history(*market, c, progress=True) for market in markets for c in options.copula or ["all"]]
    # A history that the model cannot fit is a finding, and no failure of the study.
    return dataclasses.replace(history_report(found, {}), failed=False)


if __name__ == "__main__":
    study.main("histories", __doc__, report, needs_data=True)
