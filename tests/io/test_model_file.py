import json
import os
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.io.atomic import file_label
from jaxcredit.io.model_file import read_model_file
from tests.market import CURVE, DAY, TRUTH
from tests.support import make_model

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    "model",
    [
        TRUTH,
        make_model(jc.StudentT(1 / 3, np.pi)),
        jc.HazardModel(jc.HazardCurve([1, 3], [[0.1, 1 / 7], [0, 2]]), CURVE),
    ],
)
def test_a_model_loads_back_bit_for_bit(tmp_path, model):
    jc.save_model(model, tmp_path / "model.json", issuer="Société", quote_date=DAY)
    stored = read_model_file(tmp_path / "model.json")
    assert (stored.issuer, stored.quote_date) == ("Société", DAY)
    assert jax.tree.structure(stored.model) == jax.tree.structure(model)
    assert jax.tree.all(jax.tree.map(np.array_equal, stored.model, model))


def test_a_version_1_file_still_opens():
    model = jc.load_model(STORED / "model-version-1.json")
    assert jc.price(model, jc.Bond.from_years([1, 5, 30], 0.06))[1] == pytest.approx(74.92961484, rel=1e-6)
    hazard = jc.load_model(STORED / "hazard-version-1.json")
    assert jc.defaultable_zero(hazard, 2.0) == pytest.approx(np.exp(-0.04) / 1.02**4)


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    (path := tmp_path / "model.json").write_text("earlier")

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        jc.save_model(TRUTH, path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=2), "format version 2 is unknown"),
        (lambda d: d.pop("discount"), "discount is missing"),
        (lambda d: d.update(copula="frank"), "copula must be one of"),
        (lambda d: d["parameters"].pop("jump_rate"), "missing: jump_rate"),
        (lambda d: d["parameters"].update(recovery=None), "recovery must be"),
        (lambda d: d["parameters"].update(recovery=True), "cannot be true or false"),
        (lambda d: d["parameters"].update({"intensity.x0": -1}), "intensity.x0 must be at least 0"),
        (lambda d: d["discount"]["zero_rates"].pop(), "one value for each"),
    ],
)
def test_a_damaged_file_is_named_with_its_field(tmp_path, change, message):
    jc.save_model(TRUTH, path := tmp_path / "model.json")
    change(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document), encoding="utf-16")
    with pytest.raises(jc.InputError, match=f"model.json: .*{message}"):
        jc.load_model(path)


def test_names_make_distinct_file_names_that_are_not_paths():
    labels = [
        file_label(name) for name in ("../../etc", "A/B", "A B", "A_B", "acme", "ACME", "日本", "中国", "x" * 999)
    ]
    assert len({label.casefold() for label in labels}) == len(labels)
    assert all(label.isidentifier() and label.isascii() and len(label) < 80 for label in labels)
