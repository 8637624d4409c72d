"""A year of daily prices of one Microsoft zero-coupon bond, with no curve."""

import sys
from pathlib import Path

import jaxcredit as jc

sys.path.insert(0, str(Path(__file__).parent.parent))
import study


def load(data):
    return [(jc.read_quotes(study.REFERENCE / "microsoft_zero_2010_2011.csv"), None)]


if __name__ == "__main__":
    study.run("microsoft", __doc__, load)
