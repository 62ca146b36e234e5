"""Captures that rays have made, by brute force and with none of voidwave's own paths."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import yaml
from runs import run_case

from voidwave.signals.capture import Bench, write_capture
from voidwave.store.atomic import read_table

SPEED, SHEAR, FREQUENCY, STEP = 5900.0, 3230.0, 3e6, 2e-8


def burst(times):
    since = times * FREQUENCY - 2.2
    return np.exp(-((since / 0.9) ** 2)) * np.sin(2 * np.pi * since)


@dataclass(frozen=True)
class Scene:
    """An array over a steel plate. With no height it is in contact."""

    height: float = 0.0
    degrees: float = 0.0
    coupling: float = 1480.0
    thickness: float | None = 20e-3
    wave: float = SPEED
    count: int = 16
    pitch: float = 0.6e-3
    end: float = 32e-6
    sag: float = 0.0
    """By how much the front is lower at the array's ends."""

    @property
    def x(self):
        return (np.arange(self.count) - (self.count - 1) / 2) * self.pitch

    @property
    def places(self):
        lower = self.sag * (self.x / self.x[0]) ** 2
        return self.x * np.exp(-1j * np.radians(self.degrees)) - 1j * (self.height + lower)

    def to(self, places, speed):
        """Return ``(element, place)``: the least time over all points of entry."""
        places = np.atleast_1d(places)
        if not self.height:
            return abs(places - self.x[:, None]) / speed
        entries = np.linspace(-0.03, 0.03, 1201)
        above, below = abs(entries - self.places[:, None]), abs(places - entries[:, None])
        return (above[..., None] / self.coupling + below / speed).min(axis=1)

    def matrix(self, points=(), noise=0.003, seed=0):
        """`points` are places in mm, each with its echo's size. One beyond the wall is an image."""
        times, places, echoes = np.arange(0, self.end, STEP), self.places, []
        if self.height:
            echoes.append((abs(places[:, None] - places.conj()) / self.coupling, 5.0))
        if self.thickness:
            legs = self.to(np.linspace(-0.015, 0.015, 301) + 1j * self.thickness, SPEED)
            echoes.append(((legs[:, None] + legs).min(axis=2), -1.0))
        for place, size in dict(points).items():
            legs = self.to(place / 1e3, self.wave)
            echoes.append((legs + legs.T, -size))
        traces = sum(size * burst(times - due[..., None]) for due, size in echoes)
        return traces + np.random.default_rng(seed).normal(
            0, noise, (*2 * [self.count], len(times))
        )

    def delays(self, degrees):
        """Return ``(firing, element)`` of plane waves at these angles in the part."""
        own = self.coupling if self.height else self.wave
        angles = np.arcsin(np.sin(np.radians(degrees)) * own / self.wave)
        delays = (self.places * np.exp(1j * (angles[:, None] - np.pi / 2))).real / own
        return delays - delays.min(axis=1, keepdims=True)

    def array(self, **changes):
        """Return the config's description of its bare traces."""
        coupling = {"coupling": {"speed": self.coupling}} if self.height else {}
        return {"pitch": self.pitch, "sampling": 1 / STEP, **coupling, **changes}


WATER = Scene(height=12e-3)
WEDGE = replace(WATER, degrees=36.0, coupling=2330.0, wave=SHEAR, end=52e-6)


def by_laws(matrix, delays, weights=1.0):
    """Return ``(law, receiver, sample)``, from ``(sender, receiver, sample)``."""
    count = matrix.shape[-1]
    turns = np.exp(-2j * np.pi * np.fft.rfftfreq(2 * count, STEP) * delays[..., None])
    mixed = np.einsum(
        "lef,erf->lrf", turns * np.atleast_3d(weights), np.fft.rfft(matrix, 2 * count)
    )
    return np.fft.irfft(mixed)[..., :count]


def write_mfmc(path, scene, frames, senders=None, listeners=None, step=0.0):
    """`frames` is ``(frame, trace, sample)``. A law is its elements and their delays."""
    bench = Bench(
        frequency=FREQUENCY, elements=scene.count, pitch=scene.pitch, width=scene.pitch / 2
    )
    write_capture(Path(path), bench, np.zeros((scene.count, scene.count, 1)))
    with h5py.File(path, "r+") as file:
        probe, sequence = file["PROBE<1>"], file["SEQUENCE<1>"]
        sequence.attrs.update(SPECIMEN_VELOCITY=[SHEAR, SPEED], TAG="rays")
        count, traces = np.shape(frames)[:2]
        new = {"MFMC_DATA": np.float32(frames), "PROBE_POSITION": np.zeros((count, 1, 3))}
        new["PROBE_POSITION"][:, 0, 1] = step * np.arange(count)
        new["PROBE_PLACEMENT_INDEX"] = np.arange(1, count + 1).repeat(traces).reshape(count, -1)
        for name, laws in (("TRANSMIT_LAW", senders), ("RECEIVE_LAW", listeners)):
            references, made = [], {}
            for elements, delays in laws or ():
                if (key := repr((elements, delays))) not in made:
                    made[key] = law = sequence.create_group(f"{name}{len(made)}")
                    law.attrs["TYPE"], law["ELEMENT"], law["DELAY"] = (
                        "LAW",
                        np.add(elements, 1),
                        delays,
                    )
                    law.create_dataset(
                        "PROBE", data=[probe.ref] * len(delays), dtype=h5py.ref_dtype
                    )
                references.append(made[key].ref)
            new |= {name: np.array(references, h5py.ref_dtype)} if laws else {}
        for name, values in new.items():
            del sequence[name]
            sequence[name] = values
        if scene.height:
            sequence.attrs["WEDGE_VELOCITY"] = [0, scene.coupling]
        if scene.degrees:  # in the probe's frame, the surface leans the other way
            normal = np.array(
                [-np.sin(np.radians(scene.degrees)), 0, np.cos(np.radians(scene.degrees))]
            )
            probe.attrs.update(
                WEDGE_SURFACE_POINT=scene.height * normal, WEDGE_SURFACE_NORMAL=-normal
            )


def configured(path, array=None, thickness=20e-3, **sections):
    config = {
        "name": "tiny",
        "specimen": {"shape": "plate", "thickness": thickness},
        "measurements": {"path": path, "array": array or {}},
        "sizing": {"shapes": []},
    }
    if path.endswith(".npy"):
        config["material"] = {"wave_speed": SPEED, "shear_speed": SHEAR}
        config["acquisition"] = {"frequency": FREQUENCY}
    Path("my.yaml").write_text(yaml.safe_dump(config | sections))
    return "my.yaml"


def found(*given, **sections):
    """Run a config up to its verdict. Return the indications' tops in mm by x, and the metrics."""
    run_case(configured(*given, **sections))
    rows = read_table(Path("results/tiny/1-1/voids.csv"))
    tops = np.sort_complex([complex(float(row["x_mm"]), float(row["z_min_mm"])) for row in rows])
    return tops, json.loads(Path("results/tiny/1-1/metrics.json").read_text())
