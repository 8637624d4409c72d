"""iTraxx Europe five-year tranches on four dates: implied correlations, and how well each factor law fits."""

import argparse
import os
import sys
from pathlib import Path

from jaxcredit.cli.app import main

DATA = os.environ.get("JAXCREDIT_DATA", Path(__file__).resolve().parents[3] / "shared" / "data")
LAWS = ["gaussian", "double_t", "student_t", "nig", "implied"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="market data folder")
    parser.add_argument(
        "--out", type=Path, default=Path("results") / "itraxx", help="folder for the tables and the report"
    )
    parser.add_argument("--laws", nargs="*", choices=LAWS, default=LAWS, help="the laws to fit")
    options = parser.parse_args()
    quotes = options.data / "tranches_itraxx.csv"
    if not quotes.exists():
        print(f"Skipped: {quotes} is missing. Give the market data folder with --data.")
        sys.exit(0)
    # The quotes go with 125 names, a recovery of 0.4 and a flat rate of 3%.
    fits = [f"--fit={law}" for law in options.laws]
    sys.exit(main(["correlation", str(quotes), "--rate", "0.03", "--out", str(options.out), *fits]))
