"""Investment-grade, distressed and euro issuers, each on its market curve."""

import sys
from pathlib import Path

import jaxcredit as jc

sys.path.insert(0, str(Path(__file__).parent.parent))
import study


def load(data):
    treasury = jc.read_curves(data / "curve_us_treasury_par.csv")
    return [
        (jc.read_quotes(data / "bonds_us_2023-04-14.csv"), treasury),
        (jc.read_quotes(data / "bonds_distressed_2023-05-11.csv"), treasury),
        (jc.read_quotes(data / "bonds_eur_2015-09-10.csv"), jc.read_curves(data / "curve_eonia_2015-09-10.csv")),
    ]


if __name__ == "__main__":
    study.run("issuers", __doc__, load, needs_data=True)
