"""A cylinder with seven voids, whose signals gain a laboratory's errors in turn.

    python benchmarks/laboratory.py [singly] [script] [pairs] [limits] [tall]

The signals come from the solver in this file, on a twice finer grid, and enter as a file. Seeds
below 10 were used to choose the recipe's constants; those here played no part.
"""

import json
from functools import cache

import h5py
import numpy as np
from cases import generated, scores
from scipy.spatial.transform import Rotation
from timing import run_studies, target

import voidwave as vw

SIZE, CELLS, SPEED, FREQUENCY, DURATION = 38.4e-3, 96, 6000.0, 5e5, 26e-6
STEP, DT = 3.4e-8, 5e-8
"""Of the solver, and of the file."""
SEEDS = (31, 32, 33)
ALL_FOUR = {"gains": 0.25, "quality": 40, "speed": 0.98 * SPEED, "odd_pulse": True}
CASES = {"nothing unusual": {}} | {key: {key: value} for key, value in ALL_FOUR.items()}
CASES["all four"] = ALL_FOUR


def voids(seed):
    """Seven ellipsoids with semi-axes of 1.5 to 3.3 mm, of which the last two touch."""
    rng, found, centres = np.random.default_rng(seed), np.zeros((CELLS,) * 3, bool), []
    points = (np.moveaxis(np.indices(found.shape), 0, -1) + 0.5) * SIZE / CELLS
    while len(centres) < 7:
        centre = rng.uniform(6e-3, SIZE - 6e-3, 3)
        gaps = [np.linalg.norm(centre - other) for other in centres]
        if len(centres) == 6:
            centre = centres[-1] + (centre - centres[-1]) * 3e-3 / gaps.pop()
            gaps = [np.linalg.norm(centre - other) for other in centres[:-1]]
        if np.linalg.norm(centre[1:] - SIZE / 2) < SIZE / 2 - 6e-3 and min(gaps, default=1) > 8e-3:
            turn, axes = Rotation.from_quat(rng.normal(size=4)), rng.uniform(1.5e-3, 3.3e-3, 3)
            found |= np.linalg.norm((points - centre) @ turn.as_matrix() / axes, axis=-1) < 1
            centres.append(centre)
    return found


def lattice(ends, count, span):
    row = np.rint(CELLS * (0.5 + np.linspace(-span, span, count)) - 0.5).astype(int)
    return [(z, y, x) for z in ends for y in row for x in row]


SOURCES, SENSORS = lattice([0], 2, 0.17), lattice([0, CELLS - 1], 13, 0.33)
BOTH = lattice([0, CELLS - 1], 3, 0.25)
"""For a layout whose transducers all send and receive."""


@cache
def responses(seed, sources, sensors):
    """Return the acceleration (source, sensor, step) after an impulse. Seed None has no voids."""
    y, x = np.indices((CELLS, CELLS)) + 0.5 - CELLS / 2
    section = np.clip(CELLS / 2 - np.hypot(y, x) + 0.5, 1e-6, 1)
    mass = np.where(seed is not None and voids(seed), 1e-6, [section] * CELLS).astype("f4")
    sides = [[(slice(None),) * a + (s,) for s in (np.s_[:-1], np.s_[1:])] for a in range(3)]
    springs = [2 / (1 / mass[low] + 1 / mass[high]) for low, high in sides]
    push, traces = np.float32((SPEED * STEP * CELLS / SIZE) ** 2) / mass, []
    for source in sources:
        place, velocity, trace = np.zeros_like(mass), np.zeros_like(mass), []
        for step in range(round(1.25 * DURATION / STEP)):
            trace.append(place[tuple(np.transpose(sensors))])
            force = np.zeros_like(mass)
            for (low, high), spring in zip(sides, springs, strict=True):
                pull = spring * (place[high] - place[low])
                force[low] += pull
                force[high] -= pull
            velocity += push * force
            velocity[source] += (1, -2, 1, 0)[min(step, 3)]
            place += velocity
        traces.append(np.transpose(trace))
    return np.array(traces)


def record(seed, sources=SOURCES, sensors=SENSORS, noise=0.01, draw=0, **errors):
    """Return the entries of a file of signals, which knows only the nominal pulse."""
    response = responses(seed, tuple(sources), tuple(sensors))
    return recorded(response, FREQUENCY, DURATION, sources, sensors, noise, seed or draw, errors)


def recorded(response, frequency, duration, sources, sensors, noise, draw, errors):
    count, samples = 2048, round(duration / DT)
    pulse = nominal = vw.sine_burst(frequency, 2, DT, count)
    if errors.get("odd_pulse"):  # reversed, late, longer, lower, and with an echo
        period = round(1 / frequency / DT)
        pulse = -np.roll(vw.sine_burst(0.92 * frequency, 3, DT, count), round(0.35 * period))
        pulse = pulse + 0.3 * np.roll(pulse, round(1.3 * period))
    frequencies = np.fft.rfftfreq(count, DT)[1 : round(4 * frequency * count * DT)]
    loss = (np.log(frequencies / frequency) / np.pi + 0.5j) / errors.get("quality", np.inf)
    omega = 2 * np.pi * frequencies * SPEED / errors.get("speed", SPEED) * (1 - loss)
    steps = np.arange(response.shape[-1])
    fade = np.sin(np.pi / 2 * np.clip((steps[-1] - steps) / (0.1 * len(steps)), 0, 1)) ** 2
    green = response @ (fade[:, None] * np.exp(-1j * np.outer(steps * STEP, omega)))
    spectra = green / (1 - np.exp(-1j * omega * STEP)) ** 2
    spectra *= np.fft.rfft(pulse)[1 : len(omega) + 1] * (frequencies > 0.02 * frequency)
    traces = np.fft.irfft(np.pad(spectra, [(0, 0), (0, 0), (1, 0)]), count)[..., :samples]
    rng = np.random.default_rng(draw)
    for shape in ((len(sources), 1, 1), (len(sensors), 1)):
        traces = traces * np.exp(errors.get("gains", 0) * rng.normal(size=shape))
    traces += noise * traces.std() * rng.normal(size=traces.shape)
    places = [(np.array(cells) + 0.5) * SIZE / CELLS for cells in (sources, sensors)]
    entries = {"traces": traces, "wavelet": nominal[:samples], "dt": DT}
    return entries | dict(zip(("sources", "sensors"), places, strict=True))


def halved(values):
    return values.reshape(48, 2, 48, 2, 48, 2).mean(axis=(1, 3, 5))


def dice_of(found, seed):
    true = halved(voids(seed)) >= 0.5
    return 2 * (found & true).sum() / (found.sum() + true.sum())


def invert(name, seed, entries, changes=()):
    np.savez(f"{name}.npz", **entries)
    config = {"scan": {}, "specimen": {"shape": "cylinder", "size": SIZE}, "substructures": None}
    config |= {"acquisition": {}, "grid": {"spacing": SIZE / 48}, "inversion.iterations": 30}
    config |= {"measurements": {"path": f"{name}.npz"}}
    metrics = scores(name, config | dict(changes), quiet=True)["1/1"]
    with h5py.File(f"results/{name}/1-1/inversion.h5") as result:
        with h5py.File(f"results/{name}/1-1/domain.h5") as domain:
            found = (result["gamma"][...] < 0.5) & domain["inside"][...]
        metrics["excess"] = json.loads(result.attrs["facts"])["fit"]["excess"]
    if seed is not None and found.shape == (48,) * 3:
        metrics["dice"] = dice_of(found, seed)
    figures = {
        key: metrics.get(key) for key in ("dice", "voids", "unexplained", "excess", "seconds")
    }
    figures = ", ".join(
        f"{k} {v:.4g}" for k, v in (figures | metrics["fitted"]).items() if v is not None
    )
    print(f"  {name}: {metrics['trust']}, {figures}", flush=True)
    return metrics


def singly():
    results = {
        (case, seed): invert(f"{case} {seed}", seed, record(seed, **errors))
        for seed in SEEDS
        for case, errors in CASES.items()
    }
    target("lowest Dice", min(each["dice"] for each in results.values()), least=0.9)
    fits = [(CASES[case], each["fitted"]) for (case, _), each in results.items()]
    errors = [abs(fit["wave_speed"] / true.get("speed", SPEED) - 1) for true, fit in fits]
    target("largest error of the speed", max(errors), most=0.004)
    errors = [abs(fit["quality"] / true["quality"] - 1) for true, fit in fits if "quality" in true]
    target("largest error of Q", max(errors), most=0.25)
    clean = [results["nothing unusual", seed] for seed in SEEDS]
    plain = [invert(f"no fit {seed}", seed, record(seed), {"inversion.fit": []}) for seed in SEEDS]
    losses = [one["dice"] - other["dice"] for one, other in zip(plain, clean, strict=True)]
    target("Dice that fitting costs clean signals", max(losses), most=0.02)
    ours, theirs = (min(each["seconds"] for each in runs) for runs in (clean, plain))
    target("time with fitting against without", ours / theirs, most=1.2)


def script():
    """`vw.invert` with its defaults, on the signals with nothing unusual."""
    y, x = np.indices((CELLS, CELLS)) + 0.5 - CELLS / 2
    outline, dices = np.clip([CELLS / 2 - np.hypot(y, x) + 0.5] * CELLS, 0, 1), []
    inside = halved(outline) >= 0.5
    for seed in SEEDS:
        entries = record(seed)
        traces = entries.pop("traces")
        grid, material = vw.Grid((48,) * 3, SIZE / 48), vw.DensityScaling(2700, SPEED)
        result = vw.invert(grid, vw.Survey(**entries), material, traces, outline)
        dices.append(dice_of((result.gamma < 0.5) & inside, seed))
        print(f"  script {seed}: {result.trust}, dice {dices[-1]:.4g}, voids {len(result.voids)}")
    target("lowest Dice of vw.invert", min(dices), least=0.9)


def pairs():
    """A dead diagonal: with sensors added at the four sources, and with 18 that do both."""
    seed = SEEDS[0]
    for name, layout in (("added", (SOURCES, SOURCES + SENSORS)), ("both", (BOTH, BOTH))):
        entries, budget = record(seed, *layout), {"inversion.iterations": 120 // len(layout[0])}
        whole = invert(f"{name}, all pairs", seed, entries, budget)
        entries["traces"][np.diag_indices(len(layout[0]))] = np.nan
        rest = invert(f"{name}, no diagonal", seed, entries, budget)
        target(f"{name}: Dice lost with the diagonal", whole["dice"] - rest["dice"], most=0.02)


def limits():
    seed = SEEDS[1]
    for key, value in (
        ("speed", 5640),
        ("speed", 5300),
        ("quality", 10),
        ("gains", 0.7),
        *(("noise", level) for level in (0.2, 0.5, 1.0)),
    ):
        invert(f"{key} {value}", seed, record(seed, **ALL_FOUR | {key: value}))


def tall():
    """The errors as the product itself simulates them."""
    slow = scores("tall", generated("ellipsoids", 301) | {"measurements.wave_speed": 5940})
    target("the tall cylinder with a speed 1% off, Dice", slow["1/1"]["dice"], least=0.85)
    pulse = {"frequency": 4.6e5, "cycles": 3, "delay": 7e-7, "reversed": True, "echo": 0.3}
    errors = {"wave_speed": 5880, "quality": 40, "gains": 0.25, "pulse": pulse, "seed": 301}
    changes = {f"measurements.{key}": value for key, value in errors.items()}
    cement = scores("cement", changes | {"substructures": ["1/1"]})
    target("cement with all four errors, Dice", cement["1/1"]["dice"], least=0.7)


if __name__ == "__main__":
    run_studies(singly, script, pairs, limits, tall)
