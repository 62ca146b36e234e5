"""Ingesting a mesh of a million triangles, and refusing one past the limit.

    python benchmarks/meshes.py [PYTHON]

PYTHON is the interpreter of an environment with release 0.3, which is then timed too.
"""

import json
import os
import resource
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
from timing import finish, hardware, target

from voidwave.config.load import load_settings
from voidwave.pipeline.preflight import prepare
from voidwave.solver.calibration import Speed


def ring(around=1000, across=500):
    """Return the triangles of a torus of 56 mm."""
    u, v = np.meshgrid(*(np.arange(n) * 2 * np.pi / n for n in (around, across)), indexing="ij")
    radii = 20 + 8 * np.cos(v)
    a = np.stack([radii * np.cos(u), radii * np.sin(u), 8 * np.sin(v)], axis=-1)
    b, c, d = np.roll(a, -1, 0), np.roll(a, (-1, -1), (0, 1)), np.roll(a, -1, 1)
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


def write_stl(triangles):
    facets = np.zeros(len(triangles), "3<f4, (3,3)<f4, <u2")
    facets["f1"] = triangles
    Path("part.stl").write_bytes(bytes(80) + struct.pack("<I", len(facets)) + facets.tobytes())


def ingest(python=sys.executable, cap=resource.RLIM_INFINITY):
    """Return the command's seconds, its peak bytes and what it said."""
    started = time.perf_counter()
    process = subprocess.Popen(
        [python, "-m", "voidwave", "ingest", "my.yaml"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
    )
    said, usage = process.stdout.read(), os.wait4(process.pid, 0)[2]
    return time.perf_counter() - started, 1024 * usage.ru_maxrss, said


def within_its_estimate(label):
    seconds, peak, said = ingest()
    assert "porosity of 0.00%" in said, said
    (case,) = prepare(load_settings([Path("my.yaml")]), [])
    declared = case.estimate("ingest", "", Speed.cautious(1)).memory
    print(f"{label}: {seconds:.1f} s and {peak / 1e6:.0f} MB, of {declared / 1e6:.0f} MB declared")
    target(f"{label}: peak over declared", peak / declared, most=1)
    return seconds


def main():
    print(hardware())
    config = {"scan": {"path": "part.stl", "unit": "mm"}, "acquisition": {"frequency": "1 MHz"}}
    Path("my.yaml").write_text(json.dumps(config))
    write_stl(ring())
    if sys.argv[1:]:
        before, peak, _ = ingest(sys.argv[1])
        print(f"release 0.3: {before:.1f} s and {peak / 1e6:.0f} MB")
    seconds = within_its_estimate("sound")
    if sys.argv[1:]:
        target("speed against release 0.3", before / seconds, least=3)
    write_stl(np.delete(ring(), np.s_[::1009], axis=0))
    within_its_estimate("with a thousand gaps")
    with Path("part.stl").open("wb") as file:
        file.write(bytes(80) + struct.pack("<I", 9_700_000))
        file.truncate(84 + 50 * 9_700_000)
    seconds, _, said = ingest(cap=10**9)
    assert "9,700,000 triangles" in said, said
    target("seconds to refuse 9.7 million triangles, under a cap of 1 GB", seconds, most=2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main()
    finish()
