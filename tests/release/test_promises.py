"""Programs and files of each earlier release keep working. `surface.py` recorded them on that release's commit."""

import json
import pickle
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.batch.journal import Journal
from tests.release import surface

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.InputNotice")

# Defaults that gave wrong results, as (class or function, released, now). The released value is still accepted.
CORRECTED_DEFAULTS = [("MonteCarlo", "steps=100", "steps=None")]


def corrected(path, arguments):
    for owner, old, new in CORRECTED_DEFAULTS:
        if path.endswith(owner):
            arguments = [each.replace(old, new) if each.lstrip("*") == old else each for each in arguments]
    return arguments


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda folder: folder.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.fixture
def released(folder):
    return json.loads((folder / "surface.json").read_text())


def faults(old, new):
    """How a call that suited the arguments `old` could fail, or mean something else, under `new`."""
    positional = [argument for argument in old if not argument.startswith("*")]
    found = [] if new[: len(positional)] == positional else [f"{positional} became {new}"]
    plain = {argument.lstrip("*") for argument in new}
    found += [f"{argument} is gone" for argument in old if argument.lstrip("*") not in plain]
    added = [argument for argument in new if argument.lstrip("*") not in {each.lstrip("*") for each in old}]
    return found + [f"{argument} is required" for argument in added if "=" not in argument and "**" not in argument]


def test_the_comparison_sees_each_kind_of_break():
    old = ["a", "b=1", "*c=2"]
    assert faults(old, ["a", "b=1", "c=2", "*d=None"]) == []
    for new in (["b=1", "a", "*c=2"], ["a", "b=2", "*c=2"], ["a", "b=1"], ["a", "b=1", "*c=2", "*d"]):
        assert faults(old, new)


def test_names_arguments_and_module_paths(released):
    for name, path in released["public"].items():
        assert name in jc.__all__
        assert surface.located(path) is getattr(jc, name)
    for path, members in released["members"].items():
        current = surface.members(surface.located(path))
        assert set(members) - set(current) == set(), path
        for name, arguments in members.items():
            assert arguments is None or faults(corrected(path, arguments), current[name]) == [], (path, name)


def test_flags(released):
    for command, flags in released["flags"].items():
        current, positional = surface.flags(command), [flag for flag in flags if not flag.startswith("-")]
        assert current[: len(positional)] == positional
        assert set(flags) - set(current) == set(), command


def test_model_files_and_pickles_give_the_same_values(folder, released):
    models, book = jax.device_put(pickle.loads((folder / "objects.pickle").read_bytes()))
    for name, values in released["values"].items():
        for model in (models[name], jc.load_model(folder / f"{name}.json")):
            np.testing.assert_allclose(jc.price(model, book), values, rtol=1e-9)


@pytest.mark.parametrize("kind", ["fits", "grid", "tranches"])
def test_a_batch_file_opens_whole_and_gives_what_a_fresh_run_gives(folder, released, kind, tmp_path):
    stored = [json.loads(line) for line in (folder / f"{kind}.jsonl").read_text().splitlines()[1:]]
    resumed, fresh = (surface.batches(place)[kind]() for place in (folder, tmp_path))
    np.testing.assert_allclose(resumed, fresh, rtol=1e-6, atol=1e-5)
    journal = Journal(folder / f"{kind}.jsonl")
    assert stored and [journal.get(entry["key"]) for entry in stored] == [entry["row"] for entry in stored]
    # The first tranche of the stored batch was priced wrongly.
    kept = slice(kind == "tranches", None)
    np.testing.assert_allclose(fresh[kept], released["figures"][kind][kept], rtol=1e-6, atol=1e-3 * (kind == "fits"))


@pytest.mark.release
@pytest.mark.parametrize("command", surface.COMMANDS)
def test_json_keys_and_csv_columns(folder, released, command, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCREDIT_CACHE", "")
    assert set(released["keys"][command]) - set(surface.run(command, folder / "model.json", tmp_path)) == set()
