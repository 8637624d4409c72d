import json

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.batch.journal import Journal
from jaxcredit.fitting import search
from tests.market import CURVE, TRUTH, bond_quotes


def test_a_stopped_batch_keeps_its_finished_rows_and_gives_the_same_fits(tmp_path, monkeypatch):
    quotes, path = [bond_quotes(seed=seed, issuer=f"I{seed}") for seed in range(5)], tmp_path / "fits.jsonl"
    whole = jc.calibrate_all(quotes, CURVE, "fgm", checkpoint=path)
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:4]) + lines[4][:50])  # killed while writing the fourth row
    solved, outcome = [], search.Search.outcome
    monkeypatch.setattr(search.Search, "outcome", lambda found: solved.append(found) or outcome(found))
    resumed = jc.calibrate_all(quotes, CURVE, "fgm", checkpoint=path, progress=True)
    assert len(solved) == 2
    assert resumed.to_frame().equals(whole.to_frame())
    assert path.read_bytes() == b"".join(lines)
    jc.calibrate_all(quotes[:1], CURVE, "fgm", checkpoint=path, prior_weight=1)
    assert len(solved) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("my notes", "not an intact"),
        ("a,b\n1,2\n", "not an intact"),
        ('{"format": "jaxcredit-batch", "version": 2}\n', "newer"),
    ],
)
def test_a_file_that_is_not_ours_is_left_alone(tmp_path, content, message):
    (path := tmp_path / "file").write_text(content)
    with pytest.raises(jc.InputError, match=message):
        Journal(path)
    assert path.read_text() == content


def test_a_scenario_grid_equals_prices_one_by_one_and_resumes(tmp_path):
    bond, path = jc.Bond.from_years([3, 8], 0.05), tmp_path / "grid.jsonl"
    axes = {"intensity.x0": np.linspace(0, 0.1, 23), "dependence": [-1, 1], "rate_shift": [0, 0.01]}
    grid = jc.scenario_grid(TRUTH, bond, axes, checkpoint=path)
    curve = jc.DiscountCurve(CURVE.times, CURVE.zero_rates + 0.01)
    moved = jc.JumpDiffusion.from_parameters({**TRUTH.parameters, "intensity.x0": 0.1, "dependence": -1}, "fgm", curve)
    np.testing.assert_allclose(grid.values[22, 0, 1], jc.price(moved, bond), rtol=1e-13)
    assert set(grid.to_frame().status) == {"ok"}
    header, first, _ = path.read_text().splitlines()
    marked = json.loads(first)
    marked["row"]["values"][0][0] = -1.0
    path.write_text(f"{header}\n{json.dumps(marked)}\n")
    resumed = jc.scenario_grid(TRUTH, bond, axes, checkpoint=path).values.ravel()
    np.testing.assert_array_equal(resumed, [-1, *grid.values.ravel()[1:]])


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"dependence": [0, 2]}, "at most 1"),
        ({"intensity.shift": [-1]}, "at least 0"),
        ({"hazard_scale": [1]}, "an axis must be"),
    ],
)
def test_a_bad_axis(axes, message):
    with pytest.raises(jc.InputError, match=message):
        jc.scenario_grid(TRUTH, jc.Bond.from_years(3), axes)
