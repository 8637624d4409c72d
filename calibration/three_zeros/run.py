"""Three zero-coupon bonds on 30 October 2012, each fitted alone with no curve."""

import sys
from pathlib import Path

import jaxcredit as jc

sys.path.insert(0, str(Path(__file__).parent.parent))
import study


def load(data):
    return [(jc.read_quotes(study.REFERENCE / "three_zeros_2012-10-30.csv"), None)]


if __name__ == "__main__":
    study.run("three_zeros", __doc__, load)
