"""The echoes of one indication: measured, and as any shape there would give them.

The array is split into a few groups of elements, each focused on the indication's top. A channel is
what one group hears of another. Summing lifts the faint echoes out of the noise, and the groups
keep their angles apart. The wall's echo is divided out, which leaves a short pulse.
"""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from voidwave.sizing.probe import Capture, Probe
from voidwave.sizing.waves import Tones, directions, radiated, regridded
from voidwave.traces.conditioning import ramp

GROUPS = 8
STEEPEST = math.radians(55)
"""Elements that see the indication at a greater angle are left out."""
MARGIN = 3.0
"""The periods before an echo's peak, and after it, that belong to it."""
TOP_LASTS = 5.0
"""In periods, with the waves that run across the top."""
RATE = 1.5
"""Samples in a period. They are complex, so this holds the whole band."""
DAMPING = 0.1
"""Of the pulse's strongest frequency: fainter ones are not divided out in full."""
MODEL_ERROR = 0.15
"""The share of an echo that no model gets right. So faint echoes count like strong ones."""


class Focus:
    def __init__(
        self, capture: Capture, probe: Probe, near: complex, reach: float, shear_speed: float
    ) -> None:
        """`reach` is the greatest height to be tried."""
        self.capture, self.probe, self.reach = capture, probe, reach
        self.period, self.wavelength = 1 / capture.frequency, capture.speed / capture.frequency
        # The last echo of note runs down the flaw as a surface wave, and returns through the solid.
        last = reach * (1 / capture.speed + 1.08 / shear_speed)
        self.span = last + 2 * MARGIN * self.period
        self.times = np.arange(-MARGIN * self.period, last + self.period, self.period / RATE)
        self.tones = Tones(self._omega(self.span), capture.speed, shear_speed)
        self.top = self._brightest_near(near)
        self.groups = self._groups()
        self.ends = np.array(np.triu_indices(len(self.groups)))
        """``(2, channel)``: the groups of each."""
        self.measured, self.noise, self.usable = self._channels()

    def _omega(self, span: float) -> np.ndarray:
        step, (low, high) = 2 * np.pi / span, self.probe.band
        return np.arange(low + step / 2, high, step)

    def _sharpening(self, omega: np.ndarray) -> np.ndarray:
        """Return the filter that turns the probe's pulse into a short one."""
        (low, high), pulse = self.probe.band, self.probe.at(omega)
        shape = np.sin(np.pi * (omega - low) / (high - low)) ** 1.5 * (omega[1] - omega[0])
        floor = DAMPING * abs(pulse).max()
        return np.asarray(shape / (high - low) * pulse.conj() / (abs(pulse) ** 2 + floor**2))

    def _due(self, place: complex) -> np.ndarray:
        """Return when the echo from a place peaks in each pair."""
        paths = abs(place - self.capture.x)[self.capture.pairs].sum(axis=0)
        return np.asarray(paths / self.capture.speed + self.capture.delay)

    def _aligned(self, place: complex) -> tuple[np.ndarray, np.ndarray]:
        """Return frequencies, and each pair's spectrum with the place's echo at time 0."""
        capture, due, omega = self.capture, self._due(place), self._omega(3 * self.span)
        start = np.maximum(due - self.span / 2, capture.quiet_from - 2 * self.period)
        end = np.minimum(due + 1.5 * self.span, capture.wall - self.probe.rise)
        spectra = capture.traces * capture.window(start, end) @ capture.analysis(omega)
        return omega, spectra * np.exp(1j * np.outer(due, omega)) * self._sharpening(omega)

    def _brightest_near(self, near: complex) -> complex:
        capture, (omega, spectra) = self.capture, self._aligned(near)
        matrix = np.zeros((len(omega), len(capture.x), len(capture.x)), np.complex64)
        weights = self._weights(near)
        matrix[:, *capture.pairs] = spectra.T * weights[capture.pairs].prod(axis=0)
        steps = np.linspace(-0.6, 0.6, 25) * self.wavelength
        places = (near + steps + 1j * steps[:, None]).ravel()
        later = (abs(places[:, None] - capture.x) - abs(near - capture.x)) / capture.speed
        turns = (np.exp(1j * (each * later).astype(np.float32)) for each in omega)
        image = sum(
            (turn @ own * turn).sum(axis=1) for turn, own in zip(turns, matrix, strict=True)
        )
        return complex(places[np.abs(image).argmax()])

    def _weights(self, place: complex) -> np.ndarray:
        steep = abs(np.angle((place - self.capture.x) / 1j))
        return np.asarray(self.probe.gains * (steep < max(STEEPEST, np.sort(steep)[:4].max())))

    def _groups(self) -> np.ndarray:
        """Return ``(group, element)`` weights. An element on a border is shared."""
        weights = self._weights(self.top)
        live = np.flatnonzero(weights)
        edges = np.linspace(0, len(live), max(1, min(GROUPS, len(live) // 3)) + 1)[:, None]
        groups = np.zeros((len(edges) - 1, len(weights)))
        groups[:, live] = np.diff(np.clip(edges - np.arange(len(live)), 0, 1), axis=0)
        groups *= weights
        return np.asarray(groups / (groups @ self.probe.gains)[:, None])

    def _channels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean of each channel's pairs, its variance, and the times that may be used."""
        capture, (omega, spectra) = self.capture, self._aligned(self.top)
        signals, (i, j) = spectra @ np.exp(1j * np.outer(omega, self.times)), capture.pairs
        one, other = self.groups[self.ends]
        shares = one[:, i] * other[:, j] + (i != j) * one[:, j] * other[:, i]
        gains = self.probe.gains[i] * self.probe.gains[j]
        shares /= np.maximum(shares @ gains, 1e-300)[:, None]  # some pairs may be missing
        mean, squares = shares @ signals, shares**2
        scatter = squares @ abs(signals) ** 2 + (squares @ gains**2)[:, None] * abs(mean) ** 2
        scatter -= 2 * (mean.conj() * (squares * gains @ signals)).real
        at = self._due(self.top)[:, None] + self.times
        first = np.maximum(capture.quiet_from, capture.times[0] + self.period)
        last = np.minimum(capture.wall - self.probe.rise, capture.times[-1]) - 1.5 * self.period
        # The top's echo comes a second time, by way of the surface.
        again = abs(self.times - 2 * self.top.imag / capture.speed) < 1.5 * self.period
        clear = (at >= first[:, None]) & (at <= last[:, None]) & ~again
        return mean, np.maximum(scatter, 0), (shares * gains) @ clear > 0.95

    @cached_property
    def weights(self) -> np.ndarray:
        """``(channel, time)``: one over the error that a sample may have."""
        power = abs(self.measured) ** 2 * self.usable
        typical = power.sum(axis=0) / np.maximum(self.usable.sum(axis=0), 1)
        variance = self.noise + MODEL_ERROR**2 * (power + typical) / 2
        variance = ndimage.gaussian_filter1d(variance, 0.7 * RATE, mode="nearest")
        return np.asarray(self.usable / np.sqrt(variance + 1e-300))

    @cached_property
    def paths(self) -> np.ndarray:
        """From the middle of each group to the top, as x + i depth."""
        return np.asarray(self.top - self.groups @ (self.probe.gains * self.capture.x))

    @cached_property
    def _beams(self) -> list[np.ndarray]:
        """For each wave ``(frequency, group, direction)`` about the top, which it reaches at 0."""
        capture, tones, found = self.capture, self.tones, []
        apart = self.top - capture.x
        delays = np.exp(1j * np.outer(tones.omega, abs(apart)) / capture.speed)
        fired = delays[:, None] * (self.groups * self.probe.gains)
        counts = tones.counts(1.2 * self.reach + self.wavelength)
        for shear, (k, count) in enumerate(zip(tones.wavenumbers, counts, strict=True)):
            ways = directions(2 * math.ceil(0.6 * k[-1] * abs(apart).max() + count))
            ways = ways[: len(ways) // 2]  # those that lead into the plate
            sent = radiated(ways.real, tones.ratio, bool(shear)) * ramp(ways.imag / 0.15)
            sent = sent * np.sinc(np.outer(k, ways.real) * capture.width / (2 * np.pi))
            along = (apart[:, None] * ways.conj()).real
            beams = np.stack(
                [
                    own @ np.exp(-1j * (each * along).astype("f4"))
                    for own, each in zip(fired, k, strict=True)
                ]
            )
            late = np.outer(k - tones.wavenumbers[0], abs(self.paths))
            beams *= sent[:, None] * np.exp(1j * late)[..., None] * np.pi / len(ways)
            beams = np.concatenate([beams, 0 * beams], axis=-1)
            found.append(regridded(beams, count).astype(np.complex64))
        return found

    def beams(self, centres: np.ndarray, tilts: np.ndarray, counts: list[int]) -> list[np.ndarray]:
        """Return for each wave the beams as flaws with these centres and tilts meet them."""
        found = []
        for beams, k, count in zip(self._beams, self.tones.wavenumbers, counts, strict=True):
            along = ((centres - self.top)[:, None] * directions(beams.shape[-1]).conj()).real
            moved = beams * np.exp(-1j * (k[:, None] * along[:, None]).astype("f4"))[:, :, None]
            found.append(regridded(moved, count, -tilts[:, None, None, None]))
        return found

    def synthesis(self, shear_speed: float, top_only: bool) -> np.ndarray:
        """Return ``(channel, route, time, frequency)``, from a flaw's echoes to weighted samples.

        The routes are by pressure waves, by a shear wave one way or the other, and by both.
        """
        omega, late = self.tones.omega, abs(self.paths) * (1 / shear_speed - 1 / self.tones.speed)
        one, other = late[self.ends]
        since = self.times - np.transpose([0 * one, one, other, one + other])[..., None]
        pulse = self._sharpening(omega) * self.probe.at(omega)
        weights = self.weights[:, None] * (since >= self.times[0])
        if top_only:
            weights *= ramp(TOP_LASTS - since / self.period)
        return np.asarray(weights[..., None] * pulse * np.exp(1j * since[..., None] * omega), "c8")

    def routes(self, echoes: np.ndarray) -> np.ndarray:
        """Return ``(channel, route, frequency, flaw)`` of ``(flaw, frequency, beam, beam)``."""
        (one, other), count = self.ends[..., None], len(self.groups)
        rows, columns = one + count * np.array([0, 1, 0, 1]), other + count * np.array([0, 0, 1, 1])
        return echoes.T[columns, rows].astype(np.complex64)
