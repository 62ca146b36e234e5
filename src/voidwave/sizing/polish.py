"""Moving a shape from where a scan left it to the bottom of its minimum."""

import cmath
import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from voidwave.sizing.fit import Fit, Fitter, Guess
from voidwave.sizing.shapes import Notch, WallNotch

REACH = {"x": 0.5, "depth": 0.3, "tilt": 0.2, "height": 0.25, "width": 0.3, "shear": 0.25}
"""How far each may move: in wavelengths, radians, or fifths of the shear speed. So a like step in
any of them shifts the echoes about as much."""
NUDGE, THINNEST = 0.006, 0.04
PHASE_SPREAD = 2.5
"""A phase this far from that of the wall's echo doubles the cost. It holds the top's depth."""
MOST_STEPS = 6


def polished(fitter: Fitter, start: Fit, shear_spread: float) -> Fit:
    """The shear speed may move by about the share `shear_spread`."""
    focus, first, unit = fitter.focus, start.guess.shape, fitter.focus.wavelength
    deeper = -cmath.phase(start.strength) / (2 * float(focus.tones.wavenumbers[0].mean()))
    is_notch = isinstance(first, Notch)
    on_wall = isinstance(first, WallNotch)  # whose height is its top's way from the wall
    held = {"tilt": on_wall or not is_notch, "width": not is_notch}
    held |= {"height": start.guess.top_only, "depth": on_wall}
    names = [name for name in REACH if not (held | {"shear": not shear_spread}).get(name)]

    @cache
    def fit_at(*steps: float) -> Fit:
        by = dict.fromkeys(REACH, 0.0) | dict(zip(names, steps, strict=True))
        top = first.top + focus.look * deeper + unit * complex(by["x"], by["depth"])
        shape = replace(first, top=top, height=first.height + unit * by["height"])
        if isinstance(shape, Notch):
            width, tilt = first.width + unit * by["width"], first.tilt + by["tilt"]
            shape = replace(shape, width=width, tilt=tilt)
        if on_wall:
            shape = WallNotch.on(focus.capture.wall, top, shape.height, shape.width)
        shear_speed = start.guess.shear_speed * (1 + by["shear"] / 5)
        return fitter.of(Guess(shape, shear_speed, start.guess.top_only))

    def residuals(steps: np.ndarray) -> np.ndarray:
        fit = fit_at(*steps.tolist())
        beside = math.sqrt(max(0, fit.cost - np.vdot(fit.residual, fit.residual).real))
        drift = (fit.guess.shear_speed / start.guess.shear_speed - 1) / (shear_spread or 1)
        phase = cmath.phase(fit.strength) / PHASE_SPREAD * math.sqrt(fit.cost)
        return np.append(fit.residual.view(np.float32), [beside, drift, phase])

    def slopes(steps: np.ndarray) -> np.ndarray:
        here = residuals(steps)
        nudged = [residuals(steps + NUDGE * each) for each in np.eye(len(steps))]
        return np.asarray(np.transpose(nudged - here) / NUDGE)

    most = np.array([REACH[name] for name in names])
    thinnest = {name: THINNEST - getattr(first, name) / unit for name in ("height", "width")}
    least = np.maximum(-most, [min(0, thinnest.get(name, -math.inf)) for name in names])
    result = optimize.least_squares(
        residuals, 0 * most, slopes, (least, most), "dogbox", 3e-3, x_scale=0.1, max_nfev=MOST_STEPS
    )
    variances = np.linalg.inv(result.jac.T @ result.jac + np.diag(most**-2.0)).diagonal()
    variance = dict(zip(names, variances, strict=True)).get("height", 0.0)
    best = fit_at(*result.x.tolist())
    return replace(best, cost=2 * float(result.cost), spread=unit * math.sqrt(variance))
