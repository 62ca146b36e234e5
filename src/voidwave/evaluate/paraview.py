"""The files that ParaView opens."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from voidwave.cleaning.regions import Mask
from voidwave.evaluate.surfaces import surface, void_field
from voidwave.solver.arrays import slabs
from voidwave.solver.grid import Grid
from voidwave.store.atomic import replacing
from voidwave.store.specimen import Frame


def write_for_paraview(
    paths: dict[str, Path], frame: Frame, gamma: Any, voids: Mask, threshold: float
) -> None:
    field = partial(void_field, gamma, voids, threshold)

    def image(slab: slice) -> np.ndarray:
        """Specks lie on the threshold, and ParaView's filter would keep them there."""
        values = gamma[slab]
        values[values == np.float32(threshold)] = np.nextafter(np.float32(threshold), np.float32(2))
        return np.asarray(values if values.ndim == 3 else values[:, None])

    if frame.grid.ndim == 2:  # a section is one cell thick
        (z, x), cell, flat = frame.grid.shape, frame.grid.spacing, field(slice(None))
        frame = Frame(Grid((z, 1, x), cell), (frame.origin[0], -cell / 2, frame.origin[1]))
        field = flat[:, None].__getitem__  # type: ignore[assignment]
    write_surface(paths["surface"], frame, *surface(frame.grid.shape, field, threshold))
    write_image(paths["image"], frame, image)


def write_surface(path: Path, frame: Frame, points: np.ndarray, triangles: np.ndarray) -> None:
    """Save a surface in millimetres, in the scan's frame."""
    mesh = pv.PolyData()
    if len(triangles):
        in_scan = frame.to_scan(points * frame.grid.spacing) * 1e3
        mesh = pv.PolyData.from_regular_faces(in_scan, triangles)
    save_vtk(mesh, path)


def write_image(path: Path, frame: Frame, gamma: Callable[[slice], np.ndarray]) -> None:
    """Save gamma as cell data, in millimetres, in the scan's frame."""
    grid = frame.grid
    order = [frame.axes.index(name) for name in "zyx"]  # VTK wants x fastest
    shape = tuple(grid.shape[axis] for axis in order)
    with tempfile.TemporaryFile(dir=path.parent) as scratch:
        values = np.memmap(scratch, np.float32, "w+", shape=shape)
        for slab in slabs(grid.shape):
            values.transpose(np.argsort(order))[slab] = gamma(slab)
        image = pv.ImageData(
            dimensions=[count + 1 for count in shape[::-1]],
            spacing=[grid.spacing * 1e3] * 3,
            origin=frame.to_scan(np.zeros((1, 3)))[0] * 1e3,
        )
        image.cell_data.set_array(np.asarray(values).ravel(), "gamma", deep_copy=False)
        image.set_active_scalars("gamma")
        save_vtk(image, path)


def save_vtk(data: pv.DataSet, path: Path) -> None:
    with replacing(path) as temporary:
        data.save(temporary)
        with temporary.open("rb") as file:  # VTK reports a full disk without raising
            file.seek(max(0, temporary.stat().st_size - 32))
            if b"</VTKFile>" not in file.read():
                raise OSError("the file was cut short")
