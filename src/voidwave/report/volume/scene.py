"""The data behind the page's 3D view and slice slider."""

import base64
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from voidwave.report.coverage import SIZES, size_range
from voidwave.report.figure import BLUE, ORANGE, PALE, RED
from voidwave.report.outcome import Model, Outcome
from voidwave.report.page import packed
from voidwave.report.planned import Planned
from voidwave.report.slices import GAMMA
from voidwave.report.views import Mesh

MOST_MARKERS = 5000
OUTSIDE = 255


def scene_of(outcomes: Sequence[Outcome], main: Outcome, planned: Planned | None) -> str:
    scene = {
        "parts": [
            _part(each)
            | ({"coverage": _coverage(each, planned)} if planned and each is main else {})
            for each in outcomes
        ],
        "colours": {
            "found": BLUE,
            "true": ORANGE,
            "sources": RED,
            "sensors": "#444444",
            "unconfirmed": PALE,
        },
        "gamma": [[level, to_hex(GAMMA(level))] for level in np.linspace(0, 1, 11).tolist()],
        "outside": OUTSIDE,
    }
    return packed(json.dumps(scene).encode())


def _part(outcome: Outcome) -> dict[str, Any]:
    models = {"found": outcome.found, "true": outcome.true}
    transducers = {"sources": outcome.survey.sources, "sensors": outcome.survey.sensors}
    return {
        "axes": outcome.frame.axes,
        "box": outcome.box.tolist(),
        "shape": outcome.found.volume.shape,
        "voxel": outcome.reduction * outcome.frame.grid.spacing * 1e3,
        "models": {name: _model(model) for name, model in models.items() if model},
        "unconfirmed": _mesh(outcome.found.unconfirmed),
        "outline": _mesh(outcome.outline),
        "transducers": {
            name: _bytes(outcome.in_mm(positions[:: 1 + len(positions) // MOST_MARKERS]).T, "<f4")
            for name, positions in transducers.items()
        },
    }


def _coverage(outcome: Outcome, planned: Planned) -> dict[str, Any]:
    """Levels are even in the logarithm of the size, on the voxels of the models' volumes."""
    shape, step = outcome.frame.grid.shape, outcome.reduction
    middles = (np.minimum(np.arange(0, count, step) + step // 2, count - 1) for count in shape)
    sizes = planned.map.smallest[np.ix_(*middles)]
    low, high = float(np.nanmin(sizes)), float(np.nanmax(sizes)) * 1.01
    levels = np.log(sizes / low) / np.log(high / low) * (OUTSIDE - 1)
    return {
        "volume": _bytes(np.nan_to_num(levels, nan=OUTSIDE).round(), "u1"),
        "ends": [low, high],
        "shown": size_range(planned),
        "scale": [[level, to_hex(SIZES(level))] for level in np.linspace(0, 1, 11).tolist()],
    }


def _model(model: Model) -> dict[str, str]:
    levels = np.where(np.isnan(model.volume), OUTSIDE, model.volume.clip(0, 1) * (OUTSIDE - 1))
    return {"volume": _bytes(levels.round(), "u1"), **_mesh(model.mesh)}


def _mesh(mesh: Mesh) -> dict[str, str]:
    return {"points": _bytes(mesh[0].T, "<f4"), "faces": _bytes(mesh[1].T, "<u4")}


def _bytes(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()
