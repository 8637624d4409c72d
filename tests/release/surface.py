"""What a program can depend on: names, arguments, module paths, flags, JSON keys and stored files.

To record a release, run this file on its commit and keep what it writes: `python -m tests.release.surface FOLDER`.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pickle
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.cli.app import app, main

EXAMPLE = Path(jc.__file__).parent / "example"
# Classes that public functions return, and what the manual tells users to import.
OTHER_PATHS = """
    fitting.bootstrap.Bootstrap fitting.correlation.ImpliedCorrelation fitting.factor_laws.FactorFit fitting.fit.Fit
    fitting.fit.Fits fitting.identifiability.Identifiability fitting.solver.AbstractProblem io.fields.Field
    io.table.read_table io.table.Table io.read_pools.PoolFile io.read_trades.Trades pricing.legs.Legs
    pricing.legs.swap_legs pricing.verbs.Upfront portfolio.losses.LossDistribution risk.bespoke.TrancheBatch
    risk.greeks.Greeks risk.hedge.Hedge risk.market.MarketRisk risk.pool_risk.PoolRisk risk.tail.TailRisk
    risk.scenario_grid.ScenarioGrid simulation.distribution.Distribution simulation.estimator.Estimate
    cli.output.deliver cli.app.main
""".split()  # noqa: SIM905
COMMANDS = {
    "calibrate": "bonds --curve curve --copula fgm",
    "bootstrap": "cds --rate 0.03",
    "price": "trades --model MODEL --greeks",
    "hedge": "trades --quotes cds --curve curve",
    "tranche": "pool --rate 0.03 --correlation 0.3",
    "basket": "pool --rate 0.03 --correlation 0.3 --rank 1",
    "correlation": "tranches --rate 0.03",
    "simulate": "trades --model MODEL --count 1000",
    "claims": "--paths 1000",
    "devices": "",
}


def located(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def arguments(function):
    """Each as "name", "name=default", or with "*" first if it is keyword-only and "**" if it gathers keywords."""
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        marks.get(each.kind, "") + name + ("" if each.default is each.empty else f"={each.default!r}")
        for name, each in inspect.signature(function).parameters.items()
    ]


def members(thing):
    """The arguments of a function, or of a class's constructor and methods, with None for its other attributes."""
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {}
    found = {"": arguments(thing)}
    if inspect.isclass(thing):
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for name in sorted({*dir(thing), *fields}):
            if not name.startswith("_"):
                member = getattr(thing, name, None)
                found[name] = arguments(member) if inspect.isroutine(member) and callable(member) else None
    return found


def flags(command):
    """A command's positional arguments in order, and then its flags."""
    collection = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
    names = [name for argument in collection if argument.parse for name in argument.names if name != "*"]
    return [name for name in names if not name.startswith("-")] + sorted(name for name in names if name.startswith("-"))


def key_paths(value, prefix=""):
    if isinstance(value, dict):
        return {path for key, entry in value.items() for path in {prefix + key, *key_paths(entry, f"{prefix}{key}/")}}
    return {path for entry in value for path in key_paths(entry, prefix)} if isinstance(value, list) else set()


def run(command, model, out):
    """The JSON keys of a command on the packaged example, and the columns of each of its CSV files."""
    files = {path.stem.removeprefix("synthetic_"): path for path in EXAMPLE.glob("*.csv")} | {"MODEL": model}
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        words = [str(files.get(word, word)) for word in COMMANDS[command].split()]
        assert main([command, *words, "--json", "--out", str(out)]) == 0
    headers = {path.name: path.read_text().splitlines()[0].split(",") for path in Path(out).glob(f"{command}-*.csv")}
    columns = {f"{name}/{column}" for name, header in headers.items() for column in header}
    return sorted(key_paths(json.loads(printed.getvalue())) | columns)


def batches(folder):
    """One small batch of each kind, with its checkpoint in `folder`, and the figures that it gives."""
    curve = jc.DiscountCurve.from_par_yields([0.5, 2, 5, 10, 30], [0.03, 0.033, 0.037, 0.04, 0.042])
    bonds = jc.Bond.from_years([2, 5, 9, 20], [0.04, 0.05, 0.03, 0.06])
    quotes = [jc.BondQuotes(bonds, np.array([99.5, 101, 85, 105]) - drop, issuer=f"I{drop}") for drop in (0, 2)]
    names = jc.HazardModel(jc.HazardCurve.flat([0.5, 0.02, 0.03, 0.04, 0.02]), jc.DiscountCurve.flat(0.03))
    pools, tranches = [dict(enumerate([14, 1, 1, 1, 1])), [1, 2, 3]], jc.Tranche.from_years(0, [0.1, 0.3], 5)
    single = jc.HazardModel(jc.HazardCurve.flat(0.02), curve)
    return {
        "fits": lambda: [
            fit.error_bp
            for fit in jc.calibrate_all(quotes, curve, "fgm", prior_weight=0.5, checkpoint=folder / "fits.jsonl")
        ],
        "grid": lambda: (
            jc.scenario_grid(single, bonds, {"hazard_scale": [0.5, 2]}, checkpoint=folder / "grid.jsonl").values
        ),
        "tranches": lambda: (
            jc.price_tranches(
                names, pools, tranches, jc.GaussianFactor(0.3), checkpoint=folder / "tranches.jsonl"
            ).par_spreads
        ),
    }


def record(folder):
    jc.enable_float64()
    paths = {name: f"{getattr(jc, name).__module__}.{name}" for name in jc.__all__}
    surface = {
        "public": paths,
        "members": {
            path: members(located(path)) for path in [*paths.values(), *(f"jaxcredit.{p}" for p in OTHER_PATHS)]
        },
        "flags": {command: flags(command) for command in COMMANDS},
        "figures": {name: np.asarray(batch()).tolist() for name, batch in batches(folder).items()},
        "keys": {},
    }
    with tempfile.TemporaryDirectory() as out:
        for command in COMMANDS:
            surface["keys"][command] = run(command, folder / "model.json", out)
            if stem := {"calibrate": "model", "bootstrap": "hazard"}.get(command):
                (folder / f"{stem}.json").write_bytes(next(Path(out).glob(f"{stem}-*.json")).read_bytes())
    (trades,) = jc.read_trades(EXAMPLE / "synthetic_trades.csv", date="2025-06-16")
    models = {name: jc.load_model(folder / f"{name}.json") for name in ("model", "hazard")}
    surface["values"] = {name: np.asarray(jc.price(model, trades.book)).tolist() for name, model in models.items()}
    (folder / "objects.pickle").write_bytes(pickle.dumps(jax.device_get((models, trades.book)), protocol=4))
    sections = (
        f' "{name}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in section.items()) + "\n }"
        for name, section in surface.items()
    )
    (folder / "surface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
