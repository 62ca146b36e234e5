"""Simulated captures of a plate with holes: the inversion against the total focusing method.

Both use the same conditioned signals, speed and delay. Some minutes on 2 cores.
"""

import tempfile
from contextlib import chdir

import numpy as np
from flawed_plates import stages_on
from scipy import ndimage
from timing import hardware

from voidwave.evaluate.cleaning import Cleaned
from voidwave.inspection.plate import Plate
from voidwave.inspection.plate.calibration import read_calibration
from voidwave.scan.regions import Mask
from voidwave.signals.capture import Bench, as_recorded, simulate_capture
from voidwave.sizing.shapes import Hole
from voidwave.store.inversion import read_inversion
from voidwave.store.specimen import read_domain

CASES = {
    "no hole": [],
    "1 mm": [(-2, 13, 1)],
    "2 mm": [(1, 11, 2)],
    "4 mm": [(-1, 13, 4)],
    "two of 0.8 mm, 2.4 apart": [(-0.7, 12, 0.8), (1.7, 12, 0.8)],
    "two of 0.8 mm, 1.5 apart": [(-0.25, 12, 0.8), (1.25, 12, 0.8)],
}
"""Each hole's x, depth and diameter in mm. The wavelength is 1.5 mm."""


def by_tfm(case):
    """Return x, depth and width of each spot above -6 dB of the brightest, as is usual."""
    focusing, pixel = read_calibration(case.path("capture", "1/1")).whole, 5e-5
    capture = focusing.capture
    z = np.arange(capture.dead_zone, capture.wall.depth - 2 * capture.wavelength, pixel)
    x = np.arange(*capture.sides, pixel)
    image = focusing.levels(x + 1j * z[:, None])
    labels, count = ndimage.label(image > image.max() / 2)
    peaks = ndimage.maximum_position(image, labels, range(1, count + 1))
    widths = [(box[1].stop - box[1].start) * pixel for box in ndimage.find_objects(labels)]
    spots = [(x[j], z[i], width) for (i, j), width in zip(peaks, widths, strict=True)]
    return 1e3 * np.array(spots)


def pictured(case):
    with read_domain(case.path("domain", "1/1")) as domain:
        frame, inside = domain.frame, Mask(domain.frame.grid.shape, domain.inside.__getitem__)
        with read_inversion(case.path("inversion", "1/1")) as (raw, history):
            voids = Cleaned(raw, inside, 0.5, history.facts.fewest_cells).voids
            return Plate().indications(voids, frame, history.facts).rows


def shown(spots):
    listed = "; ".join("x {:.2f}, top {:.2f}, {:.2f} wide".format(*spot) for spot in spots[:3])
    return f"{len(spots)} ({listed})"


def main():
    for seed, (name, holes) in enumerate(CASES.items(), start=41):
        bench = Bench()
        flaws = [Hole(complex(x, depth - size / 2) / 1e3, size / 1e3) for x, depth, size in holes]
        traces = as_recorded(bench, simulate_capture(bench, flaws), seed)
        case, metrics = stages_on(
            f"plate{seed}", bench, traces, bench.thickness, {"sizing.shapes": []}
        )
        ours = [[row[key] for key in ("x_mm", "z_min_mm", "size_x_mm")] for row in pictured(case)]
        print(f"{name}: {metrics['voids']} listed, {metrics['trust']}")
        print(f"  true      {shown([(x, depth - size / 2, size) for x, depth, size in holes])}")
        print(f"  inversion {shown(ours)}\n  TFM       {shown(by_tfm(case))}", flush=True)


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main()
