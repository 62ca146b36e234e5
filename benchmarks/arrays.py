"""Simulated captures of a plate with holes: the inversion against the total focusing method.

Both use the same conditioned signals, speed and delay. Some minutes on 2 cores.
"""

import tempfile
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
from cases import scores
from scipy import ndimage
from timing import hardware

from voidwave.inspection.plate.tfm import total_focusing
from voidwave.signals.capture import THICKNESS, simulate_capture, write_capture
from voidwave.store.atomic import read_table
from voidwave.store.measurements import read_measurements

CASES = {
    "no hole": [],
    "1 mm": [(-2, 13, 1)],
    "2 mm": [(1, 11, 2)],
    "4 mm": [(-1, 13, 4)],
    "two of 0.8 mm, 2.4 apart": [(-0.7, 12, 0.8), (1.7, 12, 0.8)],
    "two of 0.8 mm, 1.5 apart": [(-0.25, 12, 0.8), (1.25, 12, 0.8)],
}
"""Each hole's x, depth and diameter in mm. The wavelength is 1.5 mm."""


def by_tfm(folder, metrics):
    """Return x, depth and width of each spot above -6 dB of the brightest, as is usual."""
    with h5py.File(folder / "domain.h5") as domain:
        origin = domain.attrs["origin"][1]
    (top, bottom), (left, right), pixel = *metrics["searched"], 5e-5
    z, x = np.arange(top, bottom - metrics["wavelength"], pixel), np.arange(left, right, pixel)
    data = read_measurements(folder / "measurements.h5")
    image = total_focusing(data, metrics["wave_speed"], metrics["pulse_peak"], z, x)
    labels, count = ndimage.label(image > image.max() / 2)
    peaks = ndimage.maximum_position(image, labels, range(1, count + 1))
    widths = [(box[1].stop - box[1].start) * pixel for box in ndimage.find_objects(labels)]
    spots = [(x[j] + origin, z[i], width) for (i, j), width in zip(peaks, widths, strict=True)]
    return 1e3 * np.array(spots)


def shown(spots):
    listed = "; ".join("x {:.2f}, top {:.2f}, {:.2f} wide".format(*spot) for spot in spots[:3])
    return f"{len(spots)} ({listed})"


def main():
    for seed, (name, holes) in enumerate(CASES.items(), start=41):
        write_capture(Path("a.mfmc"), simulate_capture(np.array(holes) * 1e-3, seed))
        changes = dict.fromkeys(("scan", "acquisition", "grid", "inversion", "material"), {})  # noqa: RUF024
        changes |= {"specimen": {"shape": "plate", "thickness": THICKNESS}, "substructures": None}
        metrics = scores("a", changes | {"measurements": {"path": "a.mfmc"}}, quiet=True)["1/1"]
        folder, keys = Path("results/a/1-1"), ("x_mm", "z_min_mm", "size_x_mm")
        ours = [[float(row[key]) for key in keys] for row in read_table(folder / "voids.csv")]
        print(f"{name}: {metrics['trust']}, {metrics['unexplained']:.1%} unexplained")
        print(f"  true      {shown([(x, depth - size / 2, size) for x, depth, size in holes])}")
        print(
            f"  inversion {shown(ours)}\n  TFM       {shown(by_tfm(folder, metrics))}", flush=True
        )


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main()
