"""The US Treasury's monthly high-quality corporate curve, on its Treasury curve."""

import sys
from pathlib import Path

import jaxcredit as jc

sys.path.insert(0, str(Path(__file__).parent.parent))
import study


def load(data):
    return [(jc.read_quotes(data / "bonds_hqm_monthly.csv"), jc.read_curves(data / "curve_tnc_monthly.csv"))]


if __name__ == "__main__":
    study.run("hqm", __doc__, load, needs_data=True)
