"""Sizing a flaw that lies flat and is wider than any notch that is tried.

Each point of so wide a face sends back what a whole wall would there (Kirchhoff's approximation).
Its echo is a mirror's, and comes to no focus. So the pairs are fitted one by one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from voidwave.echoes.capture import Capture
from voidwave.echoes.faces import STEEPEST
from voidwave.echoes.probe import Probe
from voidwave.echoes.spots import Spot
from voidwave.echoes.waves import radiated, turned
from voidwave.sizing.focus import MARGIN, RATE
from voidwave.sizing.search import SPEED_ERROR, WIDTHS
from voidwave.sizing.shapes import Lamination

# Lengths are in wavelengths.
NARROWEST = float(WIDTHS[-1])
TRIED_BEYOND = 5.0
"""How far past the array's ends an edge may lie."""
SEEN = 1.5
"""An edge is seen if the fit is so many times worse without it."""
LEAST_MARGIN = 0.2
"""Added to each side of the width's range. Waves do not stop sharply at an edge."""
LEAST_EXPLAINED = 0.75
LASTS = 6.0
"""The periods after the mirror's echo that are fitted."""


@dataclass(frozen=True)
class Flat:
    shape: Lamination
    """As far as the array sees it."""
    allowed: tuple[float, float]
    """The least and the greatest width, which is infinite if an edge is out of sight."""


def lamination_at(capture: Capture, probe: Probe, spot: Spot, shear_speed: float) -> Flat | None:
    """Return None unless a wide flat face explains the spot's echoes."""
    unit, period, (left, right) = capture.wavelength, capture.period, spot.across
    if right - left < 0.8 * NARROWEST * unit:
        return None
    omega, times = (
        np.arange(*probe.band, 2 * np.pi / (24 * period)),
        np.arange(-MARGIN, LASTS, 1 / RATE) * period,
    )
    due = capture.due(np.linspace(left, right, 15) + 1j * spot.place.imag).min(axis=1)
    at = due[:, None] + times
    used = (at > np.maximum(capture.quiet, capture.times[0] + period)[:, None]) & (
        at < capture.wall_due[:, None] - probe.rise
    )
    synthesis = turned(np.outer(omega, times))
    data = (
        capture.spectra(due, at[:, 0] - 2 * period, at[:, -1] + 2 * period, omega)
        @ synthesis
        * used
    )
    if not used.any():
        return None
    data /= np.linalg.norm(data)
    k, (one, other) = omega / capture.speed, capture.ends
    sent = np.complex64(probe.at(omega) * turned(np.outer(due - capture.sounding.delay, omega)))
    lowest, highest = capture.x.min() - TRIED_BEYOND * unit, capture.x.max() + TRIED_BEYOND * unit
    nodes, weights = np.polynomial.legendre.leggauss(math.ceil(6 * (right - left) / unit) + 50)

    def face(values: np.ndarray) -> tuple[complex, complex]:
        left, right, deeper, slope = values
        ends = np.array([left, right]) * unit
        start, end = ends + 1j * (
            spot.place.imag + deeper * unit + (ends - spot.place.real) * slope
        )
        return start, end

    def residuals(values: np.ndarray) -> np.ndarray:
        start, end = face(values)
        rays = capture.paths.rays(start + (nodes + 1) / 2 * (end - start))
        ways, turns = rays / abs(rays), k[:, None, None] * abs(rays)
        amplitudes = (
            radiated(ways.real, capture.speed / shear_speed, shear=False) * probe.gains[:, None]
        )
        fields = turned(-turns) * np.complex64(amplitudes * np.sqrt(weights * unit / abs(rays)))
        fields *= np.sinc(np.float32(k[:, None, None] * ways.real * capture.width / (2 * np.pi)))
        echoes = (
            fields
            * np.float32((ways / (end - start)).imag * abs(end - start))
            @ fields.swapaxes(1, 2)
        )
        model = (echoes[:, one, other] + echoes[:, other, one]).T * sent @ synthesis * used
        model /= np.linalg.norm(model)
        return (
            np.asarray(data - np.vdot(model, data) * model, np.complex64).view(np.float32).ravel()
        )

    def slopes(values: np.ndarray) -> np.ndarray:
        here, nudges = residuals(values), (0.02, 0.02, 0.01, 0.001)
        return np.transpose(
            [(residuals(values + each) - here) / each.sum() for each in np.diag(nudges)]
        )

    count = math.ceil(3 * STEEPEST * (right - left) / unit)
    left, right = np.clip([left, right], lowest, highest) / unit
    starts = [
        np.array([left, right, 0, each]) for each in np.linspace(-1, 1, 2 * count + 1) * STEEPEST
    ]
    start, middle = (
        min(starts, key=lambda each: np.linalg.norm(residuals(each))),
        (left + right) / 2,
    )
    bounds = (
        [lowest / unit, middle + 0.1, -1, -2 * STEEPEST],
        [middle - 0.1, highest / unit, 1, 2 * STEEPEST],
    )
    best = optimize.least_squares(
        residuals, start, slopes, bounds, ftol=1e-3, x_scale=[1, 1, 0.3, 0.03], max_nfev=12
    )
    first, last = face(best.x)
    if 2 * best.cost > 1 - LEAST_EXPLAINED or abs(last - first) < NARROWEST * unit:
        return None

    # What is left is alike in all pairs of an element, so each element counts once.
    widening, along = np.array([-1, 1, 0, 0]), (last - first) / abs(last - first)
    inverse = np.linalg.pinv(best.jac.T @ best.jac)
    error = math.sqrt(widening @ inverse @ widening * 2 * best.cost / len(capture.x))
    edges, mirrors, is_whole = (
        np.array([0, abs(last - first)]),
        ((capture.x - first) / along).real,
        True,
    )
    for side, farthest in enumerate((lowest, highest)):
        wider = np.where(np.arange(4) == side, farthest / unit, best.x)
        if np.square(residuals(wider)).sum() < SEEN * 2 * best.cost:
            edges[side], is_whole = np.clip(edges[side], mirrors.min(), mirrors.max()), False
    width = float(np.ptp(edges))
    margin = unit * (LEAST_MARGIN + error) + SPEED_ERROR * width
    shape = Lamination(first + along * edges.mean(), 0.0, width, -float(np.angle(along)))
    return Flat(shape, (max(0.0, width - margin), width + margin if is_whole else math.inf))
