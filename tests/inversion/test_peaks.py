"""Seeding the voids of a few transducers. A small part stands in for a large one."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import tifffile
from runs import STAGES, dataset, on_one_rank_and_two, run_stages, stop_in_phase, tiny_run

from voidwave.inversion import plan

PART = Path("results/tiny/1-1")
EIGHT = {"faces": ["top", "bottom"], "grid": [2, 2], "span": 0.3, "size": "3 mm"}
FEW = {f"acquisition.{kind}.{k}": v for kind in ("sources", "sensors") for k, v in EIGHT.items()}
FEW |= {"scan.voxel_size": "0.4 mm", "grid.spacing": "0.8 mm", "acquisition.duration": "30 us"}
FEW |= {"measurements.noise": 0.01, "inversion.iterations": 16}
FEW |= {"inversion.checkpoint_every": "1 ns"}
LARGE_FROM = 260  # between the samples of a shot and the pieces of this part


def metrics():
    return json.loads((PART / "metrics.json").read_text())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("few")), pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "ENOUGH", LARGE_FROM)
        z, y, x = np.ogrid[:44, :50, :56]
        balls = [(14, 16, 20), (30, 35, 38)]
        gaps = [np.sqrt((z - a) ** 2 + (y - b) ** 2 + (x - c) ** 2) - 3.2 for a, b, c in balls]
        tifffile.imwrite("scan.tif", np.where(np.minimum(*gaps) > 0, 200, 10).astype("u1"))
        return folder, tiny_run(FEW, STAGES)


@pytest.fixture
def block(here, finished, monkeypatch):
    monkeypatch.setattr(plan, "ENOUGH", LARGE_FROM)
    shutil.copytree(finished[0], here, dirs_exist_ok=True)
    return finished[1]


def test_seeds_alone_find_the_voids_leave_no_haze_and_resume_bit_for_bit(block):
    own, expected = metrics(), dataset("inversion.h5", "raw_gamma")
    assert {each["free"] for each in own["phases"]} == {"peaks"}
    assert (own["found"], own["false_alarms"], own["trust"]) == (2, 0, "good")
    assert (expected[2:-2, 2:-2, 2:-2] < 1).mean() < 0.1

    for phase in (1, 2):
        stop_in_phase(phase)
        run_stages(block, "invert")
        np.testing.assert_array_equal(dataset("inversion.h5", "raw_gamma"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("split", ["domain", "shots"])
def test_two_ranks_sow_one_ranks_seeds(block, split, monkeypatch):
    pytest.importorskip("mpi4py")
    Path("sitecustomize.py").write_text(
        f"from voidwave.inversion import plan\nplan.ENOUGH = {LARGE_FROM}\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    outputs, pictures = on_one_rank_and_two(FEW, split)
    assert all("finding voids by seeds" in output for output in outputs)
    np.testing.assert_allclose(*pictures, atol=1e-5)
