"""Simulated captures of a plate with holes: the inversion against the total focusing method.

Both use the same conditioned signals, speed and delay. Some minutes on 2 cores.
"""

import tempfile
from contextlib import chdir

import numpy as np
from flawed_plates import stages_on
from scipy import ndimage
from timing import hardware

from voidwave.inspection.plate import section_of
from voidwave.inspection.plate.tfm import Focusing
from voidwave.signals.capture import Bench, as_recorded, simulate_capture
from voidwave.sizing.shapes import Hole
from voidwave.store.atomic import read_table
from voidwave.store.measurements import read_measurements
from voidwave.store.results import Facts

CASES = {
    "no hole": [],
    "1 mm": [(-2, 13, 1)],
    "2 mm": [(1, 11, 2)],
    "4 mm": [(-1, 13, 4)],
    "two of 0.8 mm, 2.4 apart": [(-0.7, 12, 0.8), (1.7, 12, 0.8)],
    "two of 0.8 mm, 1.5 apart": [(-0.25, 12, 0.8), (1.25, 12, 0.8)],
}
"""Each hole's x, depth and diameter in mm. The wavelength is 1.5 mm."""


def by_tfm(case, metrics):
    """Return x, depth and width of each spot above -6 dB of the brightest, as is usual."""
    data = read_measurements(case.path("measurements", "1/1"))
    focusing, pixel = Focusing(data, section_of(case.settings), Facts(**metrics)), 5e-5
    (top, bottom), (left, right) = focusing.searched
    z, x = np.arange(top, bottom - metrics["wavelength"], pixel), np.arange(left, right, pixel)
    image = focusing.image(z, x)
    labels, count = ndimage.label(image > image.max() / 2)
    peaks = ndimage.maximum_position(image, labels, range(1, count + 1))
    widths = [(box[1].stop - box[1].start) * pixel for box in ndimage.find_objects(labels)]
    spots = [(x[j], z[i], width) for (i, j), width in zip(peaks, widths, strict=True)]
    return 1e3 * np.array(spots)


def shown(spots):
    listed = "; ".join("x {:.2f}, top {:.2f}, {:.2f} wide".format(*spot) for spot in spots[:3])
    return f"{len(spots)} ({listed})"


def main():
    for seed, (name, holes) in enumerate(CASES.items(), start=41):
        bench = Bench()
        flaws = [Hole(complex(x, depth - size / 2) / 1e3, size / 1e3) for x, depth, size in holes]
        traces = as_recorded(bench, simulate_capture(bench, flaws), seed)
        case, metrics = stages_on(f"plate{seed}", bench, traces, "evaluate")
        rows, keys = read_table(case.path("voids", "1/1")), ("x_mm", "z_min_mm", "size_x_mm")
        ours = [[float(row[key]) for key in keys] for row in rows]
        print(f"{name}: {metrics['trust']}, {metrics['unexplained']:.1%} unexplained")
        print(f"  true      {shown([(x, depth - size / 2, size) for x, depth, size in holes])}")
        print(f"  inversion {shown(ours)}\n  TFM       {shown(by_tfm(case, metrics))}", flush=True)


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main()
