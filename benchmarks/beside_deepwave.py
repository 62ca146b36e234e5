"""A gradient beside Deepwave's on the CPU: its time, and its peak memory. About 2 minutes.

Both solve one equation on one grid, at second order, in single precision, on all cores. Deepwave's
`acoustic` is ours if its density is 1/gamma and its walls are rigid. Its `scalar` is another and
cheaper equation, with no density. Each way has a process of its own, and the memory is what that
process gains.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from timing import (
    finish,
    hardware,
    in_own_process,
    peak_bytes,
    quickest,
    ratio,
    resident_bytes,
    target,
    timed,
)

import voidwave as vw
import voidwave.torch
from voidwave.solver.sampling import Sampling

SHAPE, STEPS, SPACING, SPEED = (100, 100, 100), 450, 0.8e-3, 6000.0
DT = 0.54 * SPACING / SPEED
WAVELET = vw.sine_burst(SPEED / SPACING / 15, 2, DT, STEPS)
SOURCE = np.array([[1, 45, 55]])
SENSORS = np.array([(z, y, x) for z in (1, 98) for y in range(5, 100, 6) for x in range(5, 100, 6)])
EVERY = Sampling.suited_to(WAVELET).interval
"""Steps from one term of the gradient's sum to the next, where either takes fewer than all."""


def medium():
    """No cell is plain solid, so we can skip none."""
    return np.random.default_rng(0).uniform(0.9, 1, SHAPE).astype(np.float32)


def solver():
    survey = vw.Survey((SOURCE + 0.5) * SPACING, (SENSORS + 0.5) * SPACING, WAVELET, DT)
    return vw.Solver(vw.Grid(SHAPE, SPACING), survey, vw.DensityScaling(2700, SPEED), "cpu")


def through_torch(method):
    own = solver()
    own.unit  # noqa: B018  it is worked out once for a solver, and not for each gradient
    return lambda gamma: voidwave.torch.simulate(own, gamma, method)[0]


def in_deepwave(equation="acoustic", **options):
    import deepwave

    source, sensors = torch.tensor(SOURCE)[None], torch.tensor(SENSORS)[None]
    options |= {"accuracy": 2, "pml_width": 0, "pml_freq": 5e5, "courant_number": 0.99}
    force = torch.tensor(WAVELET, dtype=torch.float32)[None, None]

    def acoustic(gamma):
        return deepwave.acoustic(
            torch.full(SHAPE, SPEED),
            1 / gamma,
            SPACING,
            DT,
            sources={"volume_rate": (force.cumsum(-1), source)},
            receivers={"p": sensors},
            boundary="rigid",
            **options,
        ).receiver_amplitudes_p[0]

    def scalar(gamma):
        return deepwave.scalar(
            SPEED * gamma,
            SPACING,
            DT,
            source_amplitudes=force,
            source_locations=source,
            receiver_locations=sensors,
            boundary="free",
            **options,
        )[-1][0]

    return {"acoustic": acoustic, "scalar": scalar}[equation]


SAMPLED = {"model_gradient_sampling_interval": EVERY}
WAYS = {
    "Solver.gradient": None,
    "torch, superposition": lambda: through_torch("superposition"),
    "torch, exact": lambda: through_torch("exact"),
    "Deepwave, every step": in_deepwave,
    "Deepwave, sampled": lambda: in_deepwave(**SAMPLED),
    "Deepwave, checkpoints": lambda: in_deepwave(checkpoint_segments=5, **SAMPLED),
    "Deepwave's scalar, sampled": lambda: in_deepwave("scalar", **SAMPLED),
}


def measured(way, folder):
    """The cost is half the traces' energy. Its gradient is kept in `folder`, as a share of it."""
    gamma, found = torch.tensor(medium(), requires_grad=True), {}
    simulate, own = WAYS[way] and WAYS[way](), solver()

    def direct():
        cost, gradient = own.gradient(gamma.detach().numpy(), np.zeros((1, len(SENSORS), STEPS)))
        found["gradient"] = gradient / cost

    def automatic():
        gamma.grad, cost = None, simulate(gamma).square().sum() / 2
        cost.backward()
        found["gradient"] = (gamma.grad / cost.item()).numpy()

    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = resident_bytes()
    started, busy = time.perf_counter(), time.process_time()
    seconds = quickest(lambda: timed(automatic if simulate else direct))
    cores = (time.process_time() - busy) / (time.perf_counter() - started)
    np.save(Path(folder, way), found["gradient"])
    return {"seconds": seconds, "cores": cores, "bytes": peak_bytes() - before}


def main():
    print(f"{hardware()}; {SHAPE} cells, {STEPS} steps; sampled sums take every {EVERY}")
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        for way in WAYS:
            results[way] = in_own_process("beside_deepwave", f"measured({way!r}, {folder!r})")
        gradients = {way: np.load(Path(folder, f"{way}.npy")) for way in WAYS}
    exact = gradients["torch, exact"]
    for way, own in results.items():
        own["off"] = np.linalg.norm(gradients[way] - exact) / np.linalg.norm(exact)
        print(
            f"{way:>28}: {own['seconds']:5.2f} s on {own['cores']:.1f} cores, "
            f"{own['bytes'] / 1e6:6.0f} MB; {own['off']:.1e} off our exact gradient"
        )
    target("the two exact gradients differ by", results["Deepwave, every step"]["off"], most=0.01)
    for label, ours, theirs in [
        ("every step summed", "torch, exact", "Deepwave, every step"),
        ("sampled in time", "torch, superposition", "Deepwave, sampled"),
    ]:
        ratio(label, results[theirs]["seconds"] / results[ours]["seconds"])
    finish()


if __name__ == "__main__":
    main()
