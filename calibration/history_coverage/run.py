"""How near a history comes to the truth, and how often its 90% intervals hold it, over simulated histories."""

import sys
from pathlib import Path

import numpy as np

import jaxcredit as jc
from jaxcredit.reports.parts import Report, Table, Text

sys.path.insert(0, str(Path(__file__).parent.parent))
import study
from simulated_history import TRUTH, contracts, history

HISTORIES, INDEPENDENT, DATES, FIRST_SEED = 40, 10, 2048, 1000
# Every second history has errors that persist from day to day.
PERSISTENCE = 0.0, 0.9


def report(_):
    swaps, names = contracts(DATES), [name for name in TRUTH if name != "recovery"]

    def fitted(seed, **changes):
        found = jc.calibrate_history(
            *history(swaps, FIRST_SEED + seed, persistence=PERSISTENCE[seed % 2], **changes)[:2], "gaussian"
        )
        print(f"{seed + 1} of {HISTORIES + INDEPENDENT}: {found.headline()}", file=sys.stderr)
        return found

    fits = [fitted(seed) for seed in range(HISTORIES)]
    value, low, high = np.moveaxis([[fit.parameters[name][:3] for name in names] for fit in fits], -1, 0)
    truth = np.array([TRUTH[name] for name in names])
    columns = {
        "parameter": names,
        "truth": truth,
        "median": np.median(value, axis=0),
        "lowest": value.min(axis=0),
        "highest": value.max(axis=0),
        "covered_pct": 100 * np.mean((low <= truth) & (truth <= high), axis=0),
    }
    unjoined = [fitted(HISTORIES + seed, dependence=0.0) for seed in range(INDEPENDENT)]
    claims = sum(not fit.parameters["dependence"].low <= 0 <= fit.parameters["dependence"].high for fit in unjoined)
    converged = sum(fit.status == "converged" for fit in (*fits, *unjoined))
    parts = [
        Table(f"{HISTORIES} histories of {DATES:,} weekdays", columns, "coverage"),
        Text(f"Of {INDEPENDENT} more with no dependence, {claims} have an interval that leaves 0 out."),
        Text(f"{converged} of all {HISTORIES + INDEPENDENT} converged."),
    ]
    return Report("history-coverage", __doc__, parts, {}, failed=converged < HISTORIES + INDEPENDENT)


if __name__ == "__main__":
    study.main("history_coverage", __doc__, report)
