"""The program that `rendering.py` runs: pickled views in, and their images out."""

import os
import pickle
import resource
import sys
from typing import Any

import numpy as np
import pyvista as pv

from voidwave.report.views import RIGHT, TOWARD, UPWARD, Mesh, View

PIXELS = 900
"""Along a view's longer side: 300 to the inch at half a page's width."""
SHINY = {"ambient": 0.33, "diffuse": 0.8, "specular": 0.3, "specular_power": 20}
GLASS = {"color": "#9aa8b8", "opacity": 0.15, "ambient": 0.1, "diffuse": 0.9}


def image_of(view: View, plotter: pv.Plotter) -> np.ndarray:
    width, height = sizes = np.ptp(view.window, axis=1)
    plotter.window_size = np.rint(PIXELS * sizes / sizes.max()).astype(int).tolist()
    plotter.clear_actors()
    for colour, mesh in view.voids.items():
        _add(plotter, _surface(mesh), color=colour, **SHINY)
    for dots in view.dots:
        ball = pv.Sphere(dots.radius, theta_resolution=10, phi_resolution=8)
        balls = pv.PolyData(dots.points[:, ::-1].copy()).glyph(orient=False, scale=False, geom=ball)
        _add(plotter, balls, color=dots.colour, **SHINY)
    _add(plotter, _surface(view.outline), **GLASS)
    middle = view.window.mean(axis=1) @ [RIGHT, UPWARD]
    middle += TOWARD * (view.outline[0] @ TOWARD).max(initial=0)
    eye = middle + 3 * max(width, height) * TOWARD
    plotter.camera_position = [each[::-1].tolist() for each in (eye, middle, UPWARD)]
    plotter.camera.parallel_scale = height / 2
    plotter.reset_camera_clipping_range()
    plotter.render()
    return np.asarray(plotter.screenshot(return_img=True))[..., :3]


def _add(plotter: pv.Plotter, surface: pv.PolyData, **look: Any) -> None:
    """Only the shading is smoothed. Smoothing the shape would shrink small voids."""
    if surface.n_cells:
        plotter.add_mesh(surface, smooth_shading=True, render=False, **look)


def _surface(mesh: Mesh) -> pv.PolyData:
    """VTK's axes are (x, y, z)."""
    return pv.PolyData.from_regular_faces(mesh[0][:, ::-1].copy(), mesh[1])


def main() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    images = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a driver prints stays out of the images
    plotter = pv.Plotter(off_screen=True, theme=pv.themes.DocumentTheme())
    plotter.disable_anti_aliasing()  # the figures scale the images down
    plotter.enable_parallel_projection()
    pickle.dump([image_of(view, plotter) for view in pickle.load(sys.stdin.buffer)], images)
    images.close()
    os._exit(0)  # some drivers crash as they are unloaded


if __name__ == "__main__":
    main()
