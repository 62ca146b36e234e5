"""The files that ParaView opens."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyvista as pv

from voidwave.evaluate.cleaning import Cleaned
from voidwave.evaluate.surfaces import surface
from voidwave.solver.arrays import slabs
from voidwave.store.atomic import replacing
from voidwave.store.specimen import Frame


def write_for_paraview(
    paths: dict[str, Path], frame: Frame, gamma: Cleaned, threshold: float
) -> None:
    whole = frame.with_three_axes()
    voids = surface(whole.grid.shape, lambda s: frame.spatial(gamma.enclosed(s)), threshold)
    write_surface(paths["surface"], whole, *voids)
    write_image(paths["image"], whole, lambda slab: frame.spatial(gamma[slab]))


def write_surface(path: Path, frame: Frame, points: np.ndarray, triangles: np.ndarray) -> None:
    """Save a surface in millimetres, in the scan's frame."""
    mesh = pv.PolyData()
    if len(triangles):
        in_scan = frame.to_scan(points * frame.grid.spacing) * 1e3
        mesh = pv.PolyData.from_regular_faces(in_scan, triangles)
    save_vtk(mesh, path)


def write_image(
    path: Path, frame: Frame, planes: Callable[[slice], np.ndarray], name: str = "gamma"
) -> None:
    """Save values as cell data, in millimetres, in the scan's frame."""
    grid = frame.grid
    order = [frame.axes.index(name) for name in "zyx"]  # VTK wants x fastest
    shape = tuple(grid.shape[axis] for axis in order)
    with tempfile.TemporaryFile(dir=path.parent) as scratch:
        values = np.memmap(scratch, np.float32, "w+", shape=shape)
        for slab in slabs(grid.shape):
            values.transpose(np.argsort(order))[slab] = planes(slab)
        image = pv.ImageData(
            dimensions=[count + 1 for count in shape[::-1]],
            spacing=[grid.spacing * 1e3] * 3,
            origin=frame.to_scan(np.zeros((1, 3)))[0] * 1e3,
        )
        image.cell_data.set_array(np.asarray(values).ravel(), name, deep_copy=False)
        image.set_active_scalars(name)
        save_vtk(image, path)


def read_image(path: Path, frame: Frame, name: str) -> np.ndarray | None:
    """Return what `write_image` saved, or None if the file is not of this frame."""
    image, order = pv.read(path), [frame.axes.index(axis) for axis in "zyx"]
    shape = tuple(frame.grid.shape[axis] for axis in order)
    is_alike = isinstance(image, pv.ImageData) and np.allclose(
        image.spacing, frame.grid.spacing * 1e3
    )
    if not is_alike or name not in image.cell_data or image.n_cells != np.prod(shape):
        return None
    return np.array(image.cell_data[name]).reshape(shape).transpose(np.argsort(order))


def save_vtk(data: pv.DataSet, path: Path) -> None:
    with replacing(path) as temporary:
        data.save(temporary)
        with temporary.open("rb") as file:  # VTK reports a full disk without raising
            file.seek(max(0, temporary.stat().st_size - 32))
            if b"</VTKFile>" not in file.read():
                raise OSError("the file was cut short")
