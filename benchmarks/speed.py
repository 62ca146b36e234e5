"""Speed and peak memory against Devito, on the 122 x 501 x 501 cells of the paper's 1/8. 7 GB.

Devito gets the fastest of several formulations and options, and its autotuner. Its times are its
own, of the loops alone. Ours are of whole calls, allocation included.
"""

import ctypes
import math
import os
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
from timing import finish, hardware, in_own_process, peak_bytes, quickest, ratio, target, timed

import voidwave as vw
from voidwave.cli.job import run_stage
from voidwave.solver.backends import open_backend
from voidwave.solver.gradient import differentiate
from voidwave.solver.problem import Problem
from voidwave.solver.sampling import Sampling
from voidwave.solver.shots import TraceShot, record
from voidwave.solver.wave import Wave

ROOT = Path(__file__).resolve().parents[1]
SHAPE, SPACING, DT, COURANT = (122, 501, 501), 1e-4, 9e-9, 0.54
MATERIAL = vw.DensityScaling(2700, 6000)


def lattice(*rows):
    return np.stack(np.meshgrid(*rows, indexing="ij"), axis=-1).reshape(-1, 3)


def full_box(shape, steps):
    """A rough medium, and sources every 40 cells that fire together: nothing can be skipped."""
    gamma = np.random.default_rng(0).random(shape, np.float32) / 2 + 0.5
    sources = lattice(*(np.linspace(0, n - 1.01, 2 + n // 40) for n in shape))
    across = [np.linspace(0.17, 0.83, 33) * n for n in shape[1:]]
    sensors = lattice([0, shape[0] - 1.01], *across)
    return gamma, sources, sensors, vw.sine_burst(2e6, 2, DT, steps)


def our_problem(shape, steps, threads=None):
    gamma, sources, sensors, wavelet = full_box(shape, steps)
    survey = vw.Survey((sources + 0.5) * SPACING, (sensors + 0.5) * SPACING, wavelet, DT)
    return Problem(vw.Grid(shape, SPACING), survey, MATERIAL, open_backend("cpu", threads)), gamma


def our_forward(problem, gamma):
    return record(Wave(problem, gamma), np.ones(len(problem.survey.sources)))


def our_gradient(problem, gamma):
    shot = TraceShot(np.ones(len(problem.survey.sources)), lambda traces: (0.0, traces))
    return differentiate(problem, gamma, [shot], "superposition").gradient


def ours(kind, threads=None, steps=650):
    problem, gamma = our_problem(SHAPE, steps, threads)
    work = our_forward if kind == "forward" else our_gradient
    seconds = quickest(lambda: timed(lambda: work(problem, gamma)))
    return {"rate": math.prod(SHAPE) * steps / seconds, "peak": peak_bytes()}


def voxelized(folder):
    """Leave the specimen of config/paper/eighth.yaml in a folder."""
    with chdir(folder):
        for stage in ("ingest", "voxelize"):
            run_stage(stage, ROOT / "config/paper/eighth.yaml", None)
    return {}


def ours_with_true_voids(folder, steps=1300):
    """One whole shot in that specimen, which is plain solid but for its voids and its wall."""
    part = Path(folder, "results/paper-eighth/1-8")
    with h5py.File(part / "domain.h5") as domain, h5py.File(part / "truth.h5") as truth:
        share = domain["share"][...] / np.float32(240)
        gamma = np.minimum(truth["gamma"][...], share)
    gamma, inside = np.maximum(gamma, np.float32(1e-5)), share > 0
    across = np.linspace(0.17, 0.83, 33) * 0.0501
    sensors = lattice([0, 0.0122], across, across)
    survey = vw.Survey([[0, 0.0165, 0.0165]], sensors, vw.sine_burst(2e6, 2, DT, steps), DT)
    solver = vw.Solver(vw.Grid(SHAPE, SPACING), survey, MATERIAL, "cpu", inside=inside)
    silence = np.zeros((1, len(sensors), steps), np.float32)
    seconds = quickest(lambda: timed(lambda: solver.gradient(gamma, silence)))
    return {"rate": math.prod(SHAPE) * steps / seconds, "peak": peak_bytes()}


def loops_seconds(model, operator, blocks):
    return quickest(lambda: sum(each.time for each in model.run(operator, **blocks).values()))


def devito(kind, form, option, steps, every):
    from in_devito import DevitoModel

    gamma, *survey = full_box(SHAPE, steps)
    model = DevitoModel(gamma, COURANT, *survey, form, option)
    seconds = 0
    operators = [model.forward_operator()] if kind == "forward" else model.gradient_operators(every)
    for operator in operators:
        model.run(operator, autotune=("aggressive", "destructive"))  # also maps the pages
        blocks = operator._state["autotuning"][-1]["tuned"]
        seconds += loops_seconds(model, operator, blocks)
    return {"rate": math.prod(SHAPE) * steps / seconds, "peak": peak_bytes()}


def same_equation():
    from in_devito import DevitoModel

    shape, steps = (24, 30, 36), 300
    problem, gamma = our_problem(shape, steps)
    _, sources, sensors, wavelet = full_box(shape, steps)
    model = DevitoModel(gamma, COURANT, sources, sensors, wavelet / problem.amplitude, "faces")
    for operator in model.gradient_operators(every=1):
        model.run(operator)
    within = (slice(2, -2),) * 3  # its gradient leaves out the sources' own term
    pairs = {
        "traces": (model.sensors.data, our_forward(problem, gamma)),
        "gradient": (model.gradient.data[within], our_gradient(problem, gamma)[within]),
    }
    return {k: float(np.linalg.norm(a - b) / np.linalg.norm(b)) for k, (a, b) in pairs.items()}


def plain_loop(shape=(34, 128, 128), steps=1000):
    """Return one thread's cell-steps a second in plain_loop.c. Its 4.5 MB lie in the last cache."""
    cells, plane = math.prod(shape), shape[1] * shape[2]
    memory = np.random.default_rng(0).random(2 * cells + 1024, np.float32)
    first = memory.ctypes.data + -memory.ctypes.data % 64
    sizes = (first, first + 4 * cells + 1088, cells, shape[2], plane + 16, steps)
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("plain_loop.c"), f"{folder}/loop.so"
        options = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["cc", *options, source, "-o", built], check=True)
        loop = ctypes.CDLL(built).steps
        seconds = quickest(lambda: timed(lambda: loop(*map(ctypes.c_long, sizes))))
    return (cells - 2 * plane) * steps / seconds


def show_shares(threads, rates):
    """`rates` has each run's, and its passes through the record."""
    limit = plain_loop()
    print(f"  the plain loop from cache: {limit / 1e9:.2f} G cell-steps/s on one thread")
    for label, (rate, passes) in rates.items():
        print(f"  {label}: {passes * rate / threads / limit:.0%} of that, for each pass and thread")


def shown(label, result):
    print(
        f"  {label:<52} {result['rate'] / 1e9:5.2f} G cell-steps/s {result['peak'] / 1e9:5.2f} GB",
        flush=True,
    )
    return result["rate"]


def main():
    from in_devito import FORMS, OPTIONS

    os.environ["DEVITO_LANGUAGE"] = "openmp"
    backend = open_backend("cpu")
    print(f"{hardware()}; {backend.describe()}")
    for name, error in in_own_process("speed", "same_equation()").items():
        target(f"difference in {name}", error, most=1e-3 if name == "traces" else 2e-2)

    def theirs(kind, form, option, every=4):
        result = in_own_process("speed", f"devito{kind, form, option, 112, every}")
        summed = f", every {every}" * (kind == "gradient")
        return shown(f"Devito {kind}: {form}, {option}{summed}", result)

    def own(label, call):
        return shown(f"voidwave {label}", in_own_process("speed", call))

    rates = {(form, "advanced"): theirs("forward", form, "advanced") for form in FORMS}
    best = max(rates, key=rates.get)[0]
    rates |= {(best, other): theirs("forward", best, other) for other in list(OPTIONS)[1:]}
    forward = own("forward", "ours('forward')")
    single = own("forward, one thread", "ours('forward', 1, 325)")
    interval = Sampling.suited_to(vw.sine_burst(2e6, 2, DT, 1300)).interval
    usual, equal = (theirs("gradient", *max(rates, key=rates.get), n) for n in (4, interval))
    gradient = own("gradient", "ours('gradient')")
    with tempfile.TemporaryDirectory() as folder:
        in_own_process("speed", f"voxelized({folder!r})")
        shot = own("gradient with the true voids", f"ours_with_true_voids({folder!r})")
    rates_of_ours = {"forward": (forward, 1), "gradient": (gradient, 2), "true voids": (shot, 2)}
    show_shares(backend.threads, rates_of_ours)
    ratio("scalar forward run, rough medium", forward / max(rates.values()))
    for medium, rate in (("rough medium", gradient), ("true voids", shot)):
        ratio(f"scalar gradient, {medium}", rate / usual)
        print(f"  and {rate / equal:.2f} if Devito too sums only every {interval} steps")
    ratio("a thread among all, against one alone", forward / single / backend.threads)
    finish()


if __name__ == "__main__":
    main()
