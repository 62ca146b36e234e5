"""What the scripts beside this one share: a steel block in 2D with three voids, and a picture."""

import matplotlib.pyplot as plt
import numpy as np

import voidwave as vw

VOIDS = [(10, 11, 2.0), (19, 20, 1.5), (13, 30, 2.5)]  # y, x and radius, in mm
steel = vw.DensityScaling(density=7850, wave_speed=5900)


def survey_with(dt, steps):
    sources = [(0, 10e-3), (0, 30e-3), (30e-3, 10e-3), (30e-3, 30e-3)]
    sensors = [(y, x) for y in (0, 30e-3) for x in np.linspace(1e-3, 39e-3, 20)]
    return vw.Survey(sources, sensors, vw.sine_burst(500e3, 2, dt, steps), dt)


def true_gamma(grid):
    y, x = (np.indices(grid.shape) + 0.5) * grid.spacing * 1e3
    is_void = np.any([np.hypot(y - a, x - b) < radius for a, b, radius in VOIDS], axis=0)
    return np.where(is_void, 1e-5, 1.0)


# In place of a measurement, the signals come from a finer grid than the inversion's, with noise.
fine = vw.Grid((120, 160), 0.25e-3)
observed = vw.Solver(fine, survey_with(2.5e-8, 800), steel).simulate(true_gamma(fine))[..., ::2]
observed += 0.01 * observed.std() * np.random.default_rng(0).normal(size=observed.shape)
grid, survey = vw.Grid((60, 80), 0.5e-3), survey_with(5e-8, 400)


def draw(path, pictures):
    """Save pictures of gamma side by side, by their titles, with the true voids outlined."""
    size = (3.6 * len(pictures) + 1, 3)
    figure, axes = plt.subplots(1, len(pictures), figsize=size, squeeze=False, layout="constrained")
    true = true_gamma(grid) < 0.5
    for axis, (title, gamma) in zip(axes.flat, pictures.items(), strict=True):
        dice = 2 * (true & (gamma < 0.5)).sum() / (true.sum() + (gamma < 0.5).sum())
        print(f"{title}: Dice {dice:.2f}")
        image = axis.imshow(gamma, "cividis", extent=(0, 40, 0, 30), origin="lower", vmin=0, vmax=1)
        for y, x, radius in VOIDS:
            axis.add_patch(plt.Circle((x, y), radius, fill=False, color="red", linewidth=0.8))
        axis.set(title=f"{title}: Dice {dice:.2f}", xlabel="x (mm)")
    axes[0, 0].set_ylabel("y (mm)")
    figure.colorbar(image, ax=axes, label="γ", shrink=0.8)
    figure.savefig(path, dpi=110)
