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
from voidwave.echoes.waves import turned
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
    unit = capture.wavelength
    beside = TRIED_BEYOND * unit
    if capture.is_shear or (
        np.ptp(np.clip(spot.across, capture.x.min() - beside, capture.x.max() + beside))
        < 0.8 * NARROWEST * unit
    ):
        return None
    mirror = _Mirror(capture, probe, spot, shear_speed)
    if not mirror.used.any():
        return None
    best = mirror.fitted()
    (first, last), left = mirror.ends(best.x), 2 * best.cost
    if left > 1 - LEAST_EXPLAINED or abs(last - first) < NARROWEST * unit:
        return None
    point = np.r_[best.x[:2].mean() + np.array([-0.25, 0.25]), best.x[2:]]
    if np.square(mirror.residuals(point)).sum() < SEEN * left:  # a short array tells no widths
        return None

    along, is_whole = (last - first) / abs(last - first), True
    edges, in_sight = np.array([0, abs(last - first)]), ((capture.x - first) / along).real
    for side, farthest in enumerate(mirror.limits):
        wider = np.where(np.arange(4) == side, farthest, best.x)
        if np.square(mirror.residuals(wider)).sum() < SEEN * left:
            edges[side], is_whole = np.clip(edges[side], in_sight.min(), in_sight.max()), False
    # What is left is alike in all pairs of an element, so each element counts once.
    widening, inverse = np.array([-1, 1, 0, 0]), np.linalg.pinv(best.jac.T @ best.jac)
    error, width = math.sqrt(widening @ inverse @ widening * left / len(capture.x)), np.ptp(edges)
    margin = unit * (LEAST_MARGIN + error) + SPEED_ERROR * width
    shape = Lamination(first + along * edges.mean(), 0.0, float(width), -float(np.angle(along)))
    return Flat(shape, (max(0.0, width - margin), width + margin if is_whole else math.inf))


class _Mirror:
    """A face is four values: the x of its edges, how far it is below the spot, and its slope."""

    def __init__(self, capture: Capture, probe: Probe, spot: Spot, shear_speed: float) -> None:
        self._capture, self._gains, self._spot = capture, probe.gains, spot
        unit, period = capture.wavelength, capture.period
        self._beam = capture.beam_of(is_shear=False, shear_speed=shear_speed)
        self.limits = capture.x.min() / unit - TRIED_BEYOND, capture.x.max() / unit + TRIED_BEYOND
        times = np.arange(-MARGIN, LASTS, 1 / RATE) * period
        omega = np.arange(*probe.band, 2 * np.pi / (2.5 * np.ptp(times)))
        due = capture.due(np.linspace(*spot.across, 15) + 1j * spot.place.imag).min(axis=1)
        at, quiet = due[:, None] + times, np.maximum(capture.quiet, capture.times[0] + period)
        self.used = (at > quiet[:, None]) & (at < capture.wall_due[:, None] - probe.rise)
        self._synthesis, self._omega = turned(np.outer(omega, times)), omega
        spectra = capture.spectra(due, at[:, 0] - 2 * period, at[:, -1] + 2 * period, omega)
        self._data = spectra @ self._synthesis * self.used
        self._data /= np.linalg.norm(self._data) or 1
        sooner = turned(np.outer(due - capture.sounding.delay, omega))
        self._sent = sooner * probe.at(omega).astype(np.complex64)
        self._sent *= probe.gains[capture.ends].prod(axis=0)[:, None]
        count = math.ceil(6 * np.ptp(spot.across) / unit) + 50
        self._nodes, self._weights = np.polynomial.legendre.leggauss(count)

    def ends(self, face: np.ndarray) -> np.ndarray:
        unit, place = self._capture.wavelength, self._spot.place
        x = face[:2] * unit
        return np.asarray(x + 1j * (place.imag + face[2] * unit + (x - place.real) * face[3]))

    def residuals(self, face: np.ndarray) -> np.ndarray:
        capture, (start, end), omega = self._capture, self.ends(face), self._omega[:, None, None]
        ways, times, spreads = capture.paths.traced(start + (self._nodes + 1) / 2 * (end - start))
        sent = self._beam.sent(ways.real, omega) * np.sqrt(
            self._weights * capture.wavelength / spreads
        )
        fields = turned(-omega * times) * sent.astype(np.complex64)
        slanted = fields * ((ways / (end - start)).imag * abs(end - start)).astype(np.float32)
        if capture.laws:
            mixing = np.stack([capture.laws.mixing(each, len(ways)) for each in self._omega])
            fields, slanted = mixing @ fields, mixing @ slanted
        echoes, (one, other) = slanted @ fields.swapaxes(1, 2), capture.ends
        spectra = (echoes[:, one, other] + echoes[:, other, one]).T * self._sent
        left = self._data - self._scaled(spectra @ self._synthesis * self.used)
        return np.asarray(left, np.complex64).view(np.float32).ravel()

    def _scaled(self, model: np.ndarray) -> np.ndarray:
        """Return the model with the strength and the gains that suit the data.

        The probe's gains are unsure where the wall is hidden, and must not decide the edges.
        """
        ends, count = self._capture.ends, len(self._gains)
        overlaps, powers = (model.conj() * self._data).sum(axis=1), (abs(model) ** 2).sum(axis=1)
        strength = overlaps.sum() / powers.sum()
        overlaps, powers = (overlaps * strength.conj()).real, powers * abs(strength) ** 2
        gains, firm = np.ones(count), 0.05 * powers.sum() / count
        for _ in range(8):
            partners = gains[ends[::-1]]
            above = np.bincount(ends.ravel(), (partners * overlaps).ravel(), count)
            below = np.bincount(ends.ravel(), (partners**2 * powers).ravel(), count)
            gains = np.sqrt(gains * np.clip((above + firm) / (below + firm), 0.3, 3))
        return np.asarray(model * (strength * gains[ends].prod(axis=0)).astype("c8")[:, None])

    def fitted(self) -> optimize.OptimizeResult:
        def slopes(face: np.ndarray) -> np.ndarray:
            here, nudges = self.residuals(face), np.diag([0.02, 0.02, 0.01, 0.001])
            return np.transpose([(self.residuals(face + n) - here) / n.sum() for n in nudges])

        lowest, highest = self.limits
        left, right = np.clip(np.divide(self._spot.across, self._capture.wavelength), *self.limits)
        middle, count = (left + right) / 2, 2 * math.ceil(3 * STEEPEST * (right - left)) + 1
        starts = (np.array([left, right, 0, s]) for s in np.linspace(-STEEPEST, STEEPEST, count))
        start = min(starts, key=lambda each: np.linalg.norm(self.residuals(each)))
        least = [lowest, middle + 0.1, -1, -2 * STEEPEST]
        most = [middle - 0.1, highest, 1, 2 * STEEPEST]
        scale = [1, 1, 0.3, 0.03]
        return optimize.least_squares(
            self.residuals, start, slopes, (least, most), ftol=1e-3, x_scale=scale, max_nfev=12
        )
