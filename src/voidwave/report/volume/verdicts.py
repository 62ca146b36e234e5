"""The voids' surfaces, sorted into found, missed, false and unconfirmed."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from voidwave.evaluate.cleaning import Cleaned
from voidwave.evaluate.voids import Row, Voids
from voidwave.report.outcome import JUST_VOID, MOST_TRIANGLES, Outcome, mesh_of, only
from voidwave.report.views import Mesh
from voidwave.scan.regions import Components, Mask
from voidwave.store.inversion import read_inversion
from voidwave.store.specimen import read_domain, read_truth

KINDS = {"real": "found", "false alarm": "false alarms", "missed": "missed", "merged": "missed"}
KINDS |= {"unconfirmed": "unconfirmed"}


def meshes_by_verdict(outcome: Outcome, paths: dict[str, Path]) -> dict[str, Mesh]:
    """Found and false voids have their shape in the inversion, and missed ones their true shape."""
    with read_domain(paths["domain"]) as domain:
        inside = Mask(outcome.frame.grid.shape, domain.inside.__getitem__)
    threshold = outcome.metrics.threshold
    with read_inversion(paths["inversion"]) as (raw, history):
        gamma = Cleaned(raw, inside, threshold, history.facts.fewest_cells)
        meshes = _sorted(outcome, gamma, threshold, outcome.voids + outcome.unconfirmed)
    with read_truth(paths["truth"]) as truth:
        gamma = Cleaned(truth.gamma, inside, JUST_VOID, 0)
        return meshes | _sorted(outcome, gamma, JUST_VOID, outcome.true_voids)


def _sorted(outcome: Outcome, gamma: Cleaned, threshold: float, rows: list[Row]) -> dict[str, Mesh]:
    kinds = np.array([KINDS.get(row["verdict"], "") for row in rows])
    regions = Components(gamma.voids, diagonal=True)
    if not rows or not len(regions):
        return {}
    # A sweep lists the scan's own voids, and not the grid's. So rows are told by their places.
    _, nearest = KDTree(_places(rows)).query(
        _places(Voids.measured(regions, outcome.frame, 0).rows)
    )

    def mesh(kind: str) -> Mesh:
        planes = only(kinds[nearest] == kind, regions, gamma)
        return mesh_of(planes, threshold, outcome.frame, MOST_TRIANGLES)

    return {kind: mesh(kind) for kind in sorted(set(kinds.tolist()) - {""})}


def _places(rows: list[Row]) -> np.ndarray:
    return np.array([[row[f"{axis}_mm"] for axis in "xyz"] for row in rows], float)
