"""`voidwave doctor`: what works on this machine, in a form to paste into a bug report."""

import os
import platform
import sys
from collections.abc import Callable
from importlib import metadata
from itertools import product

import voidwave
from voidwave.config.units import show
from voidwave.machine.hardware import host_memory, usable_cores
from voidwave.solver.backends import open_backend
from voidwave.solver.backends.base import Backend, BackendUnavailableError
from voidwave.solver.calibration import errors_against_reference, measure_speed, memory_bandwidth

TOLERANCE = {"single": 2e-4, "double": 1e-10}
DIMENSIONS = {"scalar": (1, 2, 3), "elastic": (2, 3)}
PACKAGES = ("numpy", "scipy", "h5py", "snakemake", "mpi4py", "snakemake-executor-plugin-slurm")
VARIABLES = ("OMP_NUM_THREADS", "CUDA_VISIBLE_DEVICES")
STREAMED_BYTES = 16
"""A scalar step reads three float32 arrays and writes one."""


def examine(figures: str, inverts: Callable[[str], tuple[bool, str]]) -> None:
    """`figures` says how the report's will be drawn, and `inverts` tries a backend on a whole
    run."""
    print(
        f"voidwave {voidwave.__version__}, Python {platform.python_version()}, "
        f"{platform.platform()}"
    )
    print(f"{usable_cores()} cores, {show(host_memory(), 'byte')} of memory")
    print(", ".join(f"{name} {_version(name)}" for name in PACKAGES))
    print(", ".join(f"{name}={os.environ.get(name, '(not set)')}" for name in VARIABLES))
    print(figures)
    sound = True
    for name in ("numpy", "cpu", "cuda"):
        try:
            backend = open_backend(name)
        except BackendUnavailableError as error:
            print(f"\n{name}: not available: {error}")
            continue
        print(f"\n{backend.describe()}{': the reference' * (name == 'numpy')}")
        try:
            if name != "numpy":
                sound &= _agrees(name)
                works, told = inverts(name)
                print(f"  {'ok' if works else 'FAILED'}: {told}")
                sound &= works
                _show_speed(backend)
        except Exception as error:  # whatever broke is what the bug report needs
            print(f"  FAILED: {type(error).__name__}: {error}")
            sound = False
    sys.exit(0 if sound else 1)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _agrees(name: str) -> bool:
    sound = True
    for (physics, dimensions), (precision, tolerance) in product(
        DIMENSIONS.items(), TOLERANCE.items()
    ):
        errors = [errors_against_reference(name, each, precision, physics) for each in dimensions]
        within = all(error <= tolerance for pair in errors for error in pair)
        traces, gradient = map(max, zip(*errors, strict=True))
        print(
            f"  {'ok' if within else 'FAILED'}: {physics}, in {precision} precision, differs "
            f"from numpy by {traces:.0e} in traces and {gradient:.0e} in gradient"
        )
        sound &= within
    return sound


def _show_speed(backend: Backend) -> None:
    for physics in DIMENSIONS:
        speed = measure_speed(backend, physics=physics)
        print(
            f"  {physics}: {speed.solid / 1e9:.2g} G cell-steps/s in plain solid, "
            f"{speed.rough / 1e9:.2g} among voids, {speed.summing / 1e9:.2g} while summing the "
            "gradient"
        )
    bandwidth = memory_bandwidth(backend)
    print(
        f"  memory bandwidth: {bandwidth / 1e9:.3g} GB/s, which streams "
        f"{bandwidth / STREAMED_BYTES / 1e9:.2g} G cells/s"
    )
