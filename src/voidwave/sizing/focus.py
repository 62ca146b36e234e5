"""The echoes of one indication: measured, and as any shape there would give them.

The array is split into a few groups of elements, each focused on the indication's top. A channel is
what one group hears of another. Summing lifts the faint echoes out of the noise, and the groups
keep their angles apart. The wall's echo is divided out, which leaves a short pulse.

A flaw is lit by way of the wall too. To use those echoes, which come with the wall's own, the
capture must have that one taken out.
"""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from voidwave.echoes.capture import BEFORE, Capture
from voidwave.echoes.probe import Probe, ideal_wall
from voidwave.echoes.waves import Tones, directions, radiated, reflected, regridded, turned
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
WALL_ERROR, WALL_LASTS = 0.03, 3.5
"""The share of the wall's echo that is left in the traces, and the periods after it that are
used. Later come waves that the wall has turned into shear, which are not modelled."""


class Focus:
    def __init__(
        self,
        capture: Capture,
        probe: Probe,
        near: complex,
        reach: float,
        shear_speed: float,
        room: float = math.inf,
        *,
        by_wall: bool = False,
    ) -> None:
        """`reach` is the greatest height to be tried. The top lies within `room` of `near`."""
        self.capture, self.probe = capture, probe
        self.period, self.wavelength = capture.period, capture.wavelength
        gap = max(0.0, float(capture.wall.above(near))) + self.wavelength
        self.by_wall, self.reach = by_wall, min(reach, gap)
        # The last echo of note runs down the flaw as a surface wave, and returns through the solid.
        last = self.reach * (1 / capture.speed + 1.08 / shear_speed)
        self.span = last * (1 + self.by_wall) + 2 * MARGIN * self.period
        self.times = np.arange(
            -MARGIN * self.period, last + self.period * (1 + 3 * self.by_wall), self.period / RATE
        )
        self.tones = Tones(self._omega(self.span), capture.speed, shear_speed)
        self.top = self._brightest_near(
            near, min(room, 0.6 * self.wavelength, (gap - self.wavelength) / 6)
        )
        self.gap = float(capture.wall.above(self.top))
        """From the top to the wall."""
        self.groups = self._groups()
        self.ends = np.array(np.triu_indices(len(self.groups)))
        """``(2, channel)``: the groups of each."""
        self._shares = self._shares_of_pairs()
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

    @cached_property
    def _latest(self) -> np.ndarray:
        """Until when each pair is used."""
        return self.capture.wall_due + (
            WALL_LASTS * self.period if self.by_wall else -self.probe.rise
        )

    def _aligned(self, place: complex) -> tuple[np.ndarray, np.ndarray]:
        """Return frequencies, and each pair's spectrum with the place's echo at time 0."""
        capture, due, omega = self.capture, self.capture.due(place), self._omega(3 * self.span)
        start = np.maximum(due - self.span / 2, capture.passed - 2 * self.period)
        spectra = capture.spectra(
            due, start, np.minimum(due + 1.5 * self.span, self._latest), omega
        )
        return omega, spectra * self._sharpening(omega).astype(np.complex64)

    def _brightest_near(self, near: complex, room: float) -> complex:
        capture, (omega, spectra) = self.capture, self._aligned(near)
        matrix = np.zeros((len(omega), len(capture.x), len(capture.x)), np.complex64)
        weights = self._weights(near)
        matrix[:, *capture.ends] = spectra.T * weights[capture.ends].prod(axis=0)
        steps = np.linspace(-room, room, 25)
        places = (near + steps + 1j * steps[:, None]).ravel()
        later = capture.paths.times(places).T - capture.paths.times(near)
        turns = (turned(each * later) for each in omega)
        image = sum(
            (turn @ own * turn).sum(axis=1) for turn, own in zip(turns, matrix, strict=True)
        )
        return complex(places[np.abs(image).argmax()])

    def _weights(self, place: complex) -> np.ndarray:
        steep = abs(np.angle(self.capture.paths.rays(place) / 1j))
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

    @cached_property
    def _gains(self) -> np.ndarray:
        """Of the pairs."""
        return np.asarray(self.probe.gains[self.capture.ends].prod(axis=0))

    def _shares_of_pairs(self) -> np.ndarray:
        """Return ``(channel, pair)``."""
        (i, j), (one, other) = self.capture.ends, self.groups[self.ends]
        shares = one[:, i] * other[:, j] + (i != j) * one[:, j] * other[:, i]
        return np.asarray(
            shares / np.maximum(shares @ self._gains, 1e-300)[:, None]
        )  # some may be missing

    def _channels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean of each channel's pairs, its variance, and the times that may be used."""
        capture, (omega, spectra) = self.capture, self._aligned(self.top)
        signals = spectra @ np.exp(1j * np.outer(omega, self.times))
        shares, gains = self._shares, self._gains
        mean, squares = shares @ signals, shares**2
        scatter = squares @ abs(signals) ** 2 + (squares @ gains**2)[:, None] * abs(mean) ** 2
        scatter -= 2 * (mean.conj() * (squares * gains @ signals)).real
        at = capture.due(self.top)[:, None] + self.times
        first = np.maximum(capture.passed, capture.times[0] + self.period)
        last = np.minimum(self._latest, capture.times[-1]) - 1.5 * self.period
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
        if self.by_wall:
            variance += abs(WALL_ERROR * self._wall_echo(self._pulse)) ** 2
        variance = ndimage.gaussian_filter1d(variance, 0.7 * RATE, mode="nearest")
        return np.asarray(self.usable / np.sqrt(variance + 1e-300))

    @cached_property
    def _pulse(self) -> np.ndarray:
        return np.asarray(self._sharpening(self.tones.omega) * self.probe.at(self.tones.omega))

    def _wall_echo(self, pulses: np.ndarray) -> np.ndarray:
        """Return ``(..., channel, time)``: the wall's echo of pulses ``(..., frequency)``."""
        capture, omega = self.capture, self.tones.omega
        later = np.outer(capture.wall_due - capture.due(self.top), omega)
        pairs = ideal_wall(capture, omega, self.tones.shear_speed) * np.exp(-1j * later)
        channels = self._shares * self._gains @ pairs
        return np.asarray(
            channels * pulses[..., None, :] @ np.exp(1j * np.outer(omega, self.times))
        )

    @cached_property
    def of_wall(self) -> np.ndarray:
        """``(channel, time, term)``, weighted and orthonormal: what may be left of the wall's echo.

        The pulse and the gains were fitted to that echo with this flaw's in it, and have taken up
        some of the flaw's. So the fit leaves all out that a change in them could make.
        """
        if not self.by_wall:
            return np.zeros((*self.measured.shape, 0), np.complex64)
        omega, lags = self.tones.omega, np.arange(-BEFORE, WALL_LASTS, 1 / RATE) * self.period
        pulses = self._wall_echo(self._pulse * np.exp(-1j * np.outer(lags, omega)))
        counts = np.eye(len(self.groups))[self.ends].sum(axis=0)
        terms = np.concatenate([pulses, counts.T[..., None] * self._wall_echo(self._pulse)])
        basis, sizes, _ = np.linalg.svd((terms * self.weights).reshape(len(terms), -1).T, False)
        return np.asarray(basis[:, sizes > 0.02 * sizes[0]].reshape(*self.measured.shape, -1), "c8")

    @cached_property
    def paths(self) -> np.ndarray:
        """From the middle of each group to the top, as x + i depth."""
        return np.asarray(self.groups @ (self.probe.gains * self.capture.paths.rays(self.top)))

    @cached_property
    def _beams(self) -> list[np.ndarray]:
        """For each wave ``(frequency, group, direction)`` about the top, which it reaches at 0."""
        radius = (2 if self.by_wall else 1.2) * self.reach + self.wavelength
        pressure, shear = (self._beam(self.top, each, radius) for each in (False, True))
        if self.by_wall:  # those follow the direct ones
            mirrored = self._beam(complex(self.capture.wall.mirrored(self.top)), False, radius)
            pressure = np.concatenate([pressure, mirrored], axis=1)
        return [pressure, shear]

    def _beam(self, place: complex, shear: bool, radius: float) -> np.ndarray:
        """A `place` other than the top is its image in the wall, and gives the reflected beam."""
        capture, tones, wall = self.capture, self.tones, self.capture.wall
        apart, k, count = (
            capture.paths.rays(place),
            tones.wavenumbers[shear],
            tones.counts(radius)[shear],
        )
        delays = np.exp(1j * np.outer(tones.omega, capture.paths.times(self.top)))
        fired = (delays[:, None] * (self.groups * self.probe.gains)).astype(np.complex64)
        ways = directions(2 * math.ceil(0.6 * k[-1] * abs(apart).max() + count))
        ways = ways[: len(ways) // 2]  # those that lead into the plate
        sent = radiated(ways.real, tones.ratio, shear) * ramp(ways.imag / 0.15)
        sent = sent * np.sinc(np.outer(k, ways.real) * capture.width / (2 * np.pi))
        along = (apart[:, None] * ways.conj()).real
        beams = np.stack([own @ turned(-each * along) for own, each in zip(fired, k, strict=True)])
        late = np.outer(k - tones.wavenumbers[0], abs(self.paths))
        beams = beams * sent[:, None] * np.exp(1j * late)[..., None] * np.pi / len(ways)
        if place == self.top:
            return regridded(np.concatenate([beams, 0 * beams], axis=-1), count).astype("c8")
        beams *= reflected((ways / wall.along).real, tones.ratio)
        upward = np.concatenate([0 * beams, beams[..., ::-1]], axis=-1)
        return regridded(upward, count, -2 * wall.slope).astype("c8")

    def beams(self, centres: np.ndarray, tilts: np.ndarray, counts: list[int]) -> list[np.ndarray]:
        """Return for each wave the beams as flaws with these centres and tilts meet them."""
        found = []
        for beams, k, count in zip(self._beams, self.tones.wavenumbers, counts, strict=True):
            along = ((centres - self.top)[:, None] * directions(beams.shape[-1]).conj()).real
            moved = beams * turned(-k[:, None] * along[:, None])[:, :, None]
            found.append(regridded(moved, count, -tilts[:, None, None, None]))
        return found

    def synthesis(self, shear_speed: float, top_only: bool) -> np.ndarray:
        """Return ``(channel, route, time, frequency)``, from a flaw's echoes to weighted samples.

        The routes are by pressure waves, by a shear wave one way or the other, and by both.
        """
        omega, late = self.tones.omega, abs(self.paths) * (1 / shear_speed - 1 / self.tones.speed)
        one, other = late[self.ends]
        since = self.times - np.transpose([0 * one, one, other, one + other])[..., None]
        weights = self.weights[:, None] * (since >= self.times[0])
        if top_only:
            weights *= ramp(TOP_LASTS - since / self.period)
        return np.asarray(
            weights[..., None] * self._pulse * np.exp(1j * since[..., None] * omega), "c8"
        )

    def routes(self, echoes: np.ndarray) -> np.ndarray:
        """Return ``(channel, route, frequency, flaw)`` of ``(flaw, frequency, beam, beam)``.

        Two more routes may follow: by way of the wall once, and both there and back.
        """
        (one, other), count = self.ends[..., None], len(self.groups)
        shear = 1 + self.by_wall
        beams = [
            (0, 0),
            (shear, 0),
            (0, shear),
            (shear, shear),
            *[(0, 1), (1, 1), (1, 0)] * self.by_wall,
        ]
        rows, columns = np.transpose(beams) * count
        routes = echoes.T[other + columns, one + rows].astype(np.complex64)
        routes[:, 4:5] += routes[:, 6:]
        return np.asarray(routes[:, :6])
