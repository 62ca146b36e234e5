"""Memory at scale. It needs 18 GB of memory and 2 GB of disk.

python benchmarks/scale.py [design]
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from timing import finish, hardware, in_own_process, peak_bytes, resident_bytes, target, timed

import voidwave as vw

ROOT = Path(__file__).resolve().parents[1]


def gradient(edge, steps):
    grid = vw.Grid((edge,) * 3, 1e-4)
    middle = np.array([grid.extent]) / 2
    survey = vw.Survey(middle, middle + 2e-4, vw.sine_burst(8e6, 2, 9e-9, steps), 9e-9)
    solver = vw.Solver(grid, survey, vw.DensityScaling(2700, 6000), "cpu", shortcuts=False)
    gamma = np.broadcast_to(np.float32(1), grid.shape)  # the caller's, which then takes no memory
    before = resident_bytes()
    _, result = solver.gradient(gamma, np.zeros((1, 1, steps)))
    assert result[edge // 2].any()
    return {"bytes_per_cell": (peak_bytes() - before) / edge**3}


def write_scan(path, edge):
    """A noisy cylinder in air, with a void every 50 voxels."""
    y, x = np.ogrid[:edge, :edge]
    section = np.hypot(y - edge / 2, x - edge / 2) < 0.45 * edge
    from_void = (y % 50 - 25) ** 2 + (x % 50 - 25) ** 2
    noise = np.random.default_rng(0).normal(10_000, 1500, 2 * edge**2).astype(np.uint16)
    planes = (
        noise[z * 997 % edge**2 :][: edge**2].reshape(edge, edge)
        + np.uint16(20_000) * (section & (from_void + (z % 50 - 25) ** 2 > 64))
        for z in range(edge)
    )
    tifffile.imwrite(path, planes, shape=(edge,) * 3, dtype=np.uint16, bigtiff=True)


def ingest_and_voxelize(folder):
    from voidwave.cli.job import run_stage

    os.chdir(folder)
    Path("my.yaml").write_text(
        "scan: {path: scan.tif, voxel_size: 50 um}\nacquisition: "
        "{frequency: 2 MHz}\nsubstructures: [1/1]\n"
    )
    seconds = sum(
        timed(lambda s=stage: run_stage(s, Path("my.yaml"), None))
        for stage in ("ingest", "voxelize")
    )
    return {"seconds": seconds, "peak": peak_bytes()}


def large_design():
    from voidwave.config.load import load_settings
    from voidwave.paper.design.shaping import design_from

    settings = load_settings([ROOT / "config/paper/design-large-radius-12.yaml"]).design
    design = design_from(settings, "suppress", backend="cpu")
    state = [np.ones(settings.shape, np.float32) for _ in range(3)]  # as Adam holds
    seconds = timed(lambda: design.gradient(0 * state[0], beta=1))
    return {"seconds": seconds, "peak": peak_bytes()}


def main():
    print(hardware())
    target(
        "bytes a cell of a gradient on 1000^3",
        in_own_process("scale", "gradient(1000, 12)")["bytes_per_cell"],
        most=17,
    )
    few, many = (
        in_own_process("scale", f"gradient(200, {steps})")["bytes_per_cell"] for steps in (40, 400)
    )
    target("memory with ten times the steps", many / few, most=1.02)

    results = []
    for edge in (464, 1000):
        with tempfile.TemporaryDirectory() as folder:
            write_scan(Path(folder, "scan.tif"), edge)
            results.append(in_own_process("scale", f"ingest_and_voxelize({folder!r})"))
        print(f"  a scan of {edge}^3 voxels takes {results[-1]['seconds']:.0f} s", flush=True)
    target("GB to ingest and voxelize 1000^3 voxels", results[1]["peak"] / 1e9, most=2)
    target("time for ten times the voxels", results[1]["seconds"] / results[0]["seconds"], most=12)

    if "design" in sys.argv:
        result = in_own_process("scale", "large_design()")
        print(f"  a gradient of the paper's large design takes {result['seconds']:.0f} s")
        target("GB for it", result["peak"] / 1e9, most=2)
    finish()


if __name__ == "__main__":
    main()
