"""The studies' page: our figures, and a table that sets them beside the paper's."""

import numpy as np

from voidwave.job import Job
from voidwave.paper.files import read_fields
from voidwave.paper.studies import figures
from voidwave.paper.studies.cases import SENSORS, SOURCES
from voidwave.paper.studies.figures import Rows, curve
from voidwave.report.figure import published
from voidwave.report.page import write_page
from voidwave.solver.gradient import RATIO
from voidwave.store.atomic import read_table

CAPTIONS = {
    "references": "The reference gradients, in a specimen without voids and in air alone: the "
    "exact method in double precision.",
    "error": "The error of the superposition method against k. Rounding rules on the left, and the "
    "dropped k² term on the right.",
    "five": "The gradients at five values of k, in single precision, coloured as the references.",
    "effects": "The TATO case in single precision, with more or fewer steps, and with a design.",
    "scaling": "Time and peak memory against size, with no cells skipped. A gradient's time step "
    "counts all its passes. Larger problems take fewer steps, which bends the stored memory.",
    "memory": "Peak memory against the number of steps, in 2D.",
    "inversion": "The 2D case inverted with both recipes, at equal work. Stars are sources, and "
    "dots are sensors.",
}


def run(job: Job) -> None:
    settings, root = job.settings.studies, job.paths["studies_page"].parent
    tables = {
        n: read_table(root / f"{n}.csv")
        for n in ("error", "effects", "scaling", "memory", "inversion")
    }
    gradients, inverted = read_fields(root / "gradients.h5"), read_fields(root / "inversion.h5")
    drawn = {
        "references": figures.references_figure(gradients),
        "error": figures.error_figure(tables["error"]),
        "five": figures.five_figure(gradients),
        "effects": figures.effects_figure(
            tables["effects"], read_fields(root / "effects.h5")["solid"]
        ),
        "scaling": figures.scaling_figure(tables["scaling"]),
        "memory": figures.memory_figure(tables["memory"]),
        "inversion": figures.inversion_figure(
            tables["inversion"], inverted, np.array(SOURCES), np.array(SENSORS)
        ),
    }
    pictures = [published(f, root / "figures", name, CAPTIONS[name]) for name, f in drawn.items()]
    errors = [
        row
        for row in tables["error"]
        if (row["method"], row["precision"]) == ("automatic", "single")
    ]
    widths = _widths(tables["error"], "relative_mse", "single")
    automatic = " and ".join(f"{float(row['relative_l2']):.0e}" for row in errors)
    reduced = f" The cases were run {settings.coarsening} times coarser than the paper's."
    write_page(
        root / "report.html",
        "paper.html",
        name="The paper's studies",
        answer=f"In single precision the error stays under 5% over {widths} decades of k, where "
        f"the paper finds about seven. With our automatic k it is {automatic} in relative L2."
        + reduced
        * (settings.coarsening > 1),
        sections={
            "The gradient's error": pictures[:4],
            "Time and memory": pictures[4:6],
            "An inversion in 2D": pictures[6:],
        },
        comparison=_comparison(tables),
        files=(
            "The numbers are in the CSV files beside this page, and the fields in the HDF5 files."
        ),
    )


def decades_below(k: np.ndarray, errors: np.ndarray, limit: float = 0.05) -> float:
    """Return the width of the range of k with an error under `limit`, on straight log-log lines."""
    powers = np.linspace(np.log10(k[0]), np.log10(k[-1]), 4401)
    between = np.interp(powers, np.log10(k), np.log10(np.nan_to_num(errors, nan=1e30).clip(1e-300)))
    return float((between < np.log10(limit)).mean() * np.ptp(powers))


def _widths(rows: Rows, measure: str, precision: str) -> str:
    own = {"precision": precision, "method": "superposition"}
    return " and ".join(
        f"{decades_below(*curve(rows, 'k', measure, case=case, **own)):.1f} ({title})"
        for case, (title, _, _) in figures.CASES.items()
    )


def _effects(ranges: dict[str, float]) -> str:
    spread = max(ranges.values()) - min(ranges.values())
    agreed = "a limited effect, as in the paper" if spread <= 1 else "more than a limited effect"
    narrowest = min(ranges, key=ranges.__getitem__)
    return f"The ranges differ by {spread:.1f} decades: {agreed}. The narrowest is: {narrowest}."


def _growth(memory: Rows) -> str:
    steps, peaks = curve(memory, "steps", "peak_bytes", method="superposition")
    change = peaks[-1] / peaks[0] - 1
    return f"{change:+.0%} for {steps[-1] / steps[0]:.0f} times the steps"


def _comparison(tables: dict[str, Rows]) -> list[tuple[str, ...]]:
    errors, effects, scaling = tables["error"], tables["effects"], tables["scaling"]
    ranges = {
        case: decades_below(*curve(effects, "k", "relative_mse", case=case))
        for case in dict.fromkeys(row["case"] for row in effects)
    }
    widths = ", ".join(f"{case}: {width:.1f}" for case, width in ranges.items())
    single = {"precision": "single", "method": "superposition"}
    least = [
        np.nanmin(curve(errors, "k", "relative_l2", case=case, **single)[1])
        for case in figures.CASES
    ]
    backend = scaling[-1]["backend"]
    cells, forward = curve(
        scaling, "cells", "seconds_per_step", backend=backend, method="forward", dimensions=3
    )
    own = {"backend": backend, "method": "superposition", "dimensions": 3}
    seconds, peak = (
        curve(scaling, "cells", key, **own)[1][-1] for key in ("seconds_per_step", "peak_bytes")
    )
    dice = {row["recipe"]: float(row["dice"]) for row in tables["inversion"]}
    return [
        (
            "Decades of k under 5%, single precision, relative mean squared error",
            "About 7",
            _widths(errors, "relative_mse", "single"),
            "The paper's measure. The L2 error grows tenfold for each decade on either side of its "
            "minimum, so seven decades would need a minimum below 1e-4. Ours is "
            f"{' and '.join(f'{each:.0e}' for each in least)}; the paper gives neither its minimum "
            "nor its layout.",
        ),
        (
            "The same, in relative L2",
            "Not given",
            _widths(errors, "relative_l2", "single"),
            "A mean squared error of 5% is an L2 error of 22%, so this is the stricter measure.",
        ),
        (
            "Decades under 5%, double precision, relative mean squared error",
            "More than in single",
            _widths(errors, "relative_mse", "double"),
            "Double precision has nine more digits.",
        ),
        (
            "The best k",
            "About 1e16 (FWI) and 0.1 (TATO), found by trial",
            f"{RATIO['single']:g} of ‖source‖ / ‖adjoint source‖ in both, with no trial",
            "The paper's k has units and depends on the amplitude. Ours is a pure number.",
        ),
        (
            "More steps, and an optimised design",
            "A limited effect",
            f"Decades under 5%: {widths}",
            _effects(ranges),
        ),
        (
            "A gradient's speed in 3D",
            "2.1 G cell-steps/s on an A100",
            f"{cells[-1] / seconds / 1e9:.2g} G cell-steps/s on the {backend} "
            f"backend at {cells[-1]:.2g} "
            f"cells, or {seconds / forward[-1]:.1f} forward runs",
            "Other hardware. Our sweep is fused, and timed here with its shortcuts off.",
        ),
        (
            "A gradient's memory",
            "Four arrays, with γ left out",
            f"{peak / cells[-1]:.1f} bytes a cell at that size; {_growth(tables['memory'])}",
            "Four arrays with γ, since the new time level overwrites the "
            "oldest; the rest is padding "
            "and temporaries, whose share shrinks as the grid grows.",
        ),
        (
            "Convolutions in PyTorch",
            "10 to 100 times slower than its CUDA forward solver",
            "Not rebuilt",
            "Quoted only.",
        ),
        (
            "The 2D inversion",
            "No score; the void and the transducers are not given in numbers",
            f"Dice {dice['paper']:.2f} with the paper's recipe, {dice['default']:.2f} with ours",
            "We chose a round void 3 mm wide at x = 12 mm, y = 8 mm, 4 "
            "sources on the upper edge, and "
            "24 sensors on each of the upper and lower edges.",
        ),
    ]
