import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import STAGES, run_stages, tiny_run
from scipy import ndimage

from voidwave.optimize.variation import variation_gradient, variation_gradient_at
from voidwave.scan.regions import Components, Mask
from voidwave.solver.arrays import slabs
from voidwave.store.atomic import read_table, write_table

PART = Path("results/tiny/1-1")


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.floats(0, 0.5), st.booleans(), st.sampled_from([1, 130, 10**6]))
def test_labelling_slab_by_slab_equals_labelling_the_whole(seed, density, diagonal, cells):
    mask = np.random.default_rng(seed).random((9, 6, 10)) < density
    whole, count = ndimage.label(mask, np.ones((3, 3, 3)) if diagonal else None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("voidwave.solver.arrays.SLAB_CELLS", cells)
        regions = Components(Mask(mask.shape, mask.__getitem__), diagonal=diagonal)
        ours = np.concatenate([regions[slab] for slab in slabs(mask.shape)])
    assert len(regions) == count == len(set(zip(whole[mask], ours[mask], strict=True)))
    assert regions.cells.tolist() == np.bincount(ours.ravel())[1:].tolist()
    assert regions.cells.tolist() == sorted(regions.cells, reverse=True)


def test_scores_of_a_case_worked_by_hand(here, monkeypatch):
    run = tiny_run({"inversion.iterations": 1}, STAGES[:3])
    true, found = np.ones((2, 12, 16, 18), "f4")
    true[2:7, 2:7, 2:7] = 0.5  # a tie is void
    true[9, 12, 2:4] = 0
    found[2:7, 2:7, 3:8] = 0.3
    found[3:6, 3:6, 4:7] = 1  # an island within a shell
    found[9, 3, 12:15] = 0.05
    for name, key, values in (("truth.h5", "gamma", true), ("inversion.h5", "raw_gamma", found)):
        with h5py.File(PART / name, "r+") as file:
            file[key][...] = values
    with h5py.File(PART / "inversion.h5", "r+") as file:
        file["sensitivity_standard_error"][...] = 1e-3
    monkeypatch.setattr("voidwave.solver.arrays.SLAB_CELLS", 600)
    run_stages(run, "evaluate")

    metrics = json.loads((PART / "metrics.json").read_text())
    expected = {
        "dice": 200 / 255,
        "precision": 100 / 128,
        "recall": 100 / 127,
        "found": 1,
        "missed": 1,
    }
    expected |= {"false_alarms": 1, "porosity": 128 / 3456, "true_porosity": 127 / 3456}
    assert {key: metrics[key] for key in expected} == pytest.approx(expected)
    assert metrics["paper_threshold"]["dice"] == 0
    assert [(c["voids"], c["rate"]) for c in metrics["detection_by_size"]] == [(1, 0), (1, 1)]
    assert [c["rate"] for c in metrics["detection_by_depth"]] == [0, 1]
    hit, miss = read_table(PART / "true_voids.csv")
    assert (hit["position_error_mm"], hit["volume_error_mm3"], miss["verdict"]) == (
        "1",
        "0",
        "missed",
    )
    alarm = read_table(PART / "voids.csv")[1]
    assert [alarm[key] for key in ("x_mm", "size_x_mm", "verdict")] == ["13.5", "3", "false alarm"]
    surface = pv.read(PART / "voids.vtp")
    assert (surface.n_open_edges, len(surface.split_bodies())) == (0, 2)


def test_the_gradient_of_total_variation():
    def variation(values):
        rises = [np.diff(values, axis=a, append=values.take([-1], a)) for a in range(3)]
        return np.sqrt(sum(rise**2 for rise in rises) + 0.1**2).sum()

    values, direction = np.random.default_rng(0).random((2, 4, 5, 6))
    slope = (variation(values + 1e-6 * direction) - variation(values - 1e-6 * direction)) / 2e-6
    assert (variation_gradient(values, 0.1) * direction).sum() == pytest.approx(slope, rel=1e-7)
    at_each = variation_gradient_at(values, np.arange(values.size), 0.1)
    np.testing.assert_allclose(at_each, variation_gradient(values, 0.1).ravel(), atol=1e-12)


def test_text_stays_text_in_a_table(tmp_path):
    write_table(tmp_path / "a.csv", ["a", "b", "c"], [{"a": "=1+1", "b": -2.5, "c": 'x,"y"'}])
    assert read_table(tmp_path / "a.csv") == [{"a": "'=1+1", "b": "-2.5", "c": 'x,"y"'}]
