"""Placed cracks of half a wavelength in the example hub. About two minutes on one core."""

import tempfile
from contextlib import chdir

from cases import ROOT, scores
from timing import hardware

CRACKS = {
    "flat": ((10, 1, 12.3), "z", 0),
    "upright": ((10.2, 1, 12), "x", 0),
    "open at the side, the part 0.15 mm larger": ((0.3, 15, 18), "x", 0.15),
    "open at the side, the part 0.15 mm smaller": ((0.3, 15, 18), "x", -0.15),
    "open under the sensors, the part 0.15 mm smaller": ((10, 0.3, 23), "y", -0.15),
}
"""Each one's centre in mm, its normal, and the outline's error in mm."""


def main():
    found = []
    for index, (name, (at, normal, error)) in enumerate(CRACKS.items()):
        place = {axis: value * 1e-3 for axis, value in zip("xyz", at, strict=True)}
        changes = {
            "scan": {"path": str(ROOT / "resources/hub.stl"), "unit": "mm"},
            **{section: {} for section in ("specimen", "grid")},
            "substructures": None,
            "acquisition": {"frequency": "500 kHz"},
            "measurements.outline_error": error * 1e-3,
            "flaws.placed": [{"shape": "crack", "at": place, "normal": normal, "diameter": "6 mm"}],
        }
        own = scores(f"crack{index}", changes, quiet=True)["1/1"]
        print(f"{name}: found {own['found']}, {own['false_alarms']} false alarms, {own['trust']}")
        found.append(own["found"])
    return all(found)


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        raise SystemExit(not main())
