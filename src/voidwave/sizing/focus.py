"""The echoes of one indication: measured, and as any shape there would give them.

The array is split into a few groups of elements, each focused on the indication's top. A channel is
what one group hears of another. Summing lifts the faint echoes out of the noise, and the groups
keep their angles apart. The wall's echo is divided out, which leaves a short pulse.

A flaw is lit by way of the wall too. To use those echoes, which come with the wall's own, the
capture must have that one taken out. Shear waves may also show a flaw only by way of the wall. It
is then fitted in the wall's mirror image, where its lower end is the top.
"""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from voidwave.echoes.beams import Beam
from voidwave.echoes.capture import BEFORE, Capture
from voidwave.echoes.probe import Probe, ideal_wall
from voidwave.echoes.waves import Tones, directions, regridded, turned
from voidwave.sizing.shapes import Hole, Notch, WallNotch
from voidwave.traces.conditioning import ramp

GROUPS = (8, 4)
"""Of elements, and of laws beside them."""
STEEPEST = math.radians(55)
"""Elements that see the indication at a greater angle are left out."""
DIMMEST = 0.2
"""Or in any but a plain capture, those that light it less than this share of the best."""
OBLIQUE = math.sin(math.radians(20))
"""From this angle on, a notch's corners echo, and no longer its top."""
HIGHEST_TOP = 2.8
"""In wavelengths of the pressure wave, over a foot on the wall. A higher one has its own spot."""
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
        self.capture, self.probe, self._near = capture, probe, near
        self.period, self.wavelength = capture.period, capture.wavelength
        self.is_image = bool(capture.wall.above(near) < -self.wavelength and capture.skips)
        self.look = self._look(near)
        """The direction from which the array sees it."""
        gap = max(0.0, self._gap(near)) + self.wavelength
        self.is_corner = by_wall and self.is_oblique and gap < 1.5 * self.wavelength
        """Whether it is a flaw's foot on the wall, whose top echoes sooner."""
        self.by_wall, self.reach = (
            by_wall,
            min(reach, HIGHEST_TOP * capture.speed * self.period if self.is_corner else gap),
        )
        # The last echo of note runs down the flaw as a surface wave, and returns through the solid.
        last = self.reach * (1 / capture.paths.speed + 1.08 / shear_speed)
        sooner = 2 * self.reach * self.look.imag / capture.paths.speed * self.is_corner
        last = sooner or last
        self.span = last * (1 + self.by_wall) + (2 * MARGIN + 2 * self.is_corner) * self.period
        self.times = np.arange(
            -MARGIN * self.period - sooner,
            last + self.period * (1 + 3 * self.by_wall),
            self.period / RATE,
        )
        self.tones = Tones(self._omega(self.span), capture.speed, shear_speed)
        self.top = self._brightest_near(
            near, min(room, 0.6 * self.wavelength, (gap - self.wavelength) / 6)
        )
        """Where its first echo comes from. Seen aslant, that is beside the middle of its top."""
        self.gap = self._gap(self.top)
        """From there to the wall."""
        self.groups = self._groups()
        self.ends, self._shares = self._shares_of_pairs()
        """``(2, channel)``: the groups of each; and ``(channel, pair)``."""
        self.measured, self.noise, self.usable = self._channels()

    def _gap(self, place: complex) -> float:
        return float(self.capture.wall.above(place) + self.capture.wall.depth * self.is_image)

    def _ways(self, place: complex) -> np.ndarray:
        """Return the direction in which each end's wave passes a place."""
        times = self.capture.beam.times(place + np.array([0, 1, 1j]) * self.wavelength / 100)
        rises = (times[:, 1:] - times[:, :1]) @ np.array([1, 1j])
        return np.asarray(rises / np.maximum(abs(rises), 1e-30))

    def _look(self, place: complex) -> complex:
        if self.capture.is_plain:
            return 1j
        weights, ends = self._weights(place), self.capture.ends
        mean = complex(self._ways(place)[ends].sum(axis=0) @ weights[ends].prod(axis=0))
        return mean / abs(mean) if mean else 1j

    def hole(self, diameter: float) -> Hole:
        """Return the one whose first echo comes from the top. So do the next two."""
        return Hole(self.top + diameter / 2 * (self.look - 1j), diameter)

    def notch(self, height: float, width: float, tilt: float) -> Notch:
        return Notch(self.top + self.beside(width) * np.exp(-1j * tilt), height, width, tilt)

    def wall_notch(self, height: float, width: float) -> WallNotch:
        lower = (0 if self.is_corner else height) - self.gap
        place = (
            self.top
            + self.beside(width)
            + lower * self.look.imag / (self.look.real or math.inf) * self.is_oblique
        )
        return WallNotch.on(self.capture.wall, place, height, width)

    @property
    def is_oblique(self) -> bool:
        return abs(self.look.real) > OBLIQUE

    def beside(self, width: float) -> float:
        """Return how far the middle of a top lies beyond its near corner, if that echoes first."""
        return math.copysign(width / 2, self.look.real) * self.is_oblique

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
        capture, near = self.capture, np.array(self._near)
        if capture.is_plain:
            return capture.wall_due + (
                WALL_LASTS * self.period if self.by_wall else -self.probe.rise
            )
        if self.by_wall and not capture.is_shear:
            foot = capture.due(capture.wall.foot(near))
            return np.asarray(np.maximum(capture.wall_due, foot) + WALL_LASTS * self.period)
        if self.by_wall or not capture.has_wall:
            return np.full(len(capture.traces), capture.times[-1])
        # The flaw's own echo by way of the wall ends what is straight.
        image = near + 2j * self._gap(self._near) if self.is_image else capture.wall.mirrored(near)
        sooner = (capture.due(near) + capture.due(image)) / 2
        if not (capture.is_shear or self.is_oblique):
            sooner = np.minimum(sooner, capture.wall_due)
        return np.asarray(sooner - self.probe.rise)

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
        matrix = np.zeros((len(omega), capture.end_count, capture.end_count), np.complex64)
        weights = self._weights(near)
        matrix[:, *capture.ends] = spectra.T * weights[capture.ends].prod(axis=0)
        steps = np.linspace(-room, room, 25)
        places = (near + steps + 1j * steps[:, None]).ravel()
        later = capture.beam.times(places).T - capture.beam.times(near)
        turns = (turned(each * later) for each in omega)
        image = sum(
            (turn @ own * turn).sum(axis=1) for turn, own in zip(turns, matrix, strict=True)
        )
        return complex(places[np.abs(image).argmax()])

    def _weights(self, place: complex) -> np.ndarray:
        capture, count = self.capture, len(self.capture.x)
        if capture.is_plain:
            steep = abs(np.angle((place - capture.x) / 1j))
            return np.asarray(self.probe.gains * (steep < max(STEEPEST, np.sort(steep)[:4].max())))
        light = abs(capture.beam.at(np.array(place))[1]) * (self.probe.gains > 0)
        if capture.is_shear:  # at a smaller angle pressure waves come too, which are left out
            is_pure = abs(self._ways(place).real) * capture.beam.ratio > 1
            light *= is_pure | (not is_pure[capture.ends].all(axis=0).mean() > 0.1)
        is_lit = [each > DIMMEST * each.max(initial=0) for each in np.split(light, [count])]
        return np.asarray(self.probe.gains * np.concatenate(is_lit))

    def _groups(self) -> np.ndarray:
        """Return ``(group, end)`` weights. An end on a border is shared."""
        weights, count, found = self._weights(self.top), len(self.capture.x), []
        is_law, has_elements = np.arange(len(weights)) >= count, weights[:count].any()
        for is_own, most, fewest in (
            (~is_law, GROUPS[0], 1 if self.capture.is_line else 3),
            (is_law, GROUPS[bool(has_elements)], 1),
        ):
            if len(live := np.flatnonzero(weights * is_own)):
                edges = np.linspace(0, len(live), max(1, min(most, len(live) // fewest)) + 1)[
                    :, None
                ]
                groups = np.zeros((len(edges) - 1, len(weights)))
                groups[:, live] = np.diff(np.clip(edges - np.arange(len(live)), 0, 1), axis=0)
                found.append(groups * weights)
        groups = np.concatenate(found)
        return np.asarray(groups / (groups @ self.probe.gains)[:, None])

    @cached_property
    def _gains(self) -> np.ndarray:
        """Of the pairs."""
        return np.asarray(self.probe.gains[self.capture.ends].prod(axis=0))

    def _shares_of_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.array(np.triu_indices(len(self.groups)))
        ends = ends[:, ends[0] == ends[1]] if self.capture.is_line else ends
        (i, j), (one, other) = self.capture.ends, self.groups[ends]
        shares = one[:, i] * other[:, j] + (i != j) * one[:, j] * other[:, i]
        is_heard = (totals := shares @ self._gains) > 0
        return ends[:, is_heard], shares[is_heard] / totals[is_heard, None]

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
        again &= not self.is_oblique
        clear = (at >= first[:, None]) & (at <= last[:, None]) & ~again
        return mean, np.maximum(scatter, 0), (shares * gains) @ clear > 0.95

    @cached_property
    def weights(self) -> np.ndarray:
        """``(channel, time)``: one over the error that a sample may have."""
        power = abs(self.measured) ** 2 * self.usable
        typical = power.sum(axis=0) / np.maximum(self.usable.sum(axis=0), 1)
        variance = self.noise + MODEL_ERROR**2 * (power + typical) / 2
        if self._has_wall_echo:
            variance += abs(WALL_ERROR * self._wall_echo(self._pulse)) ** 2
        variance = ndimage.gaussian_filter1d(variance, 0.7 * RATE, mode="nearest")
        return np.asarray(self.usable / np.sqrt(variance + 1e-300))

    @property
    def _has_wall_echo(self) -> bool:
        return self.by_wall and not self.capture.is_shear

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
        if not self._has_wall_echo:
            return np.zeros((*self.measured.shape, 0), np.complex64)
        omega, lags = self.tones.omega, np.arange(-BEFORE, WALL_LASTS, 1 / RATE) * self.period
        pulses = self._wall_echo(self._pulse * np.exp(-1j * np.outer(lags, omega)))
        counts = np.eye(len(self.groups))[self.ends].sum(axis=0)
        terms = np.concatenate([pulses, counts.T[..., None] * self._wall_echo(self._pulse)])
        basis, sizes, _ = np.linalg.svd((terms * self.weights).reshape(len(terms), -1).T, False)
        return np.asarray(basis[:, sizes > 0.02 * sizes[0]].reshape(*self.measured.shape, -1), "c8")

    def _of_groups(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.groups @ (self.probe.gains * values))

    @cached_property
    def aslant(self) -> np.ndarray:
        """For each group, the sine of its wave's angle to the `look`."""
        return -(self._of_groups(self._ways(self.top)) / self.look).imag

    @property
    def middles(self) -> np.ndarray:
        """The x of the groups."""
        capture = self.capture
        weights = abs(capture.laws.of_ends(np.arange(capture.end_count), len(capture.x)).weights)
        return self._of_groups(weights @ capture.paths.elements.real / weights.sum(axis=1))

    def _wave(self, *, is_shear: bool) -> Beam:
        return self.capture.beam_of(is_shear=is_shear, shear_speed=self.tones.shear_speed)

    @cached_property
    def _lags(self) -> np.ndarray:
        """For each group, by how much its shear wave is later than the one that is focused."""
        own = self._wave(is_shear=True).times(self.top) - self.capture.beam.times(self.top)
        return self._of_groups(own)

    @cached_property
    def _beams(self) -> list[np.ndarray]:
        """For each wave ``(frequency, group, direction)`` about the top, which it reaches at 0.

        Where shear waves are focused, the pressure wave is faint and far sooner, and is left out.
        """
        radius, is_shear = (
            (2 if self.by_wall else 1.2) * self.reach + self.wavelength,
            self.capture.is_shear,
        )
        own, other = (self._beam(self.top, each, radius) for each in (is_shear, not is_shear))
        if self.by_wall:  # those follow the direct ones
            image = complex(self.capture.wall.mirrored(self.top))
            own = np.concatenate([own, self._beam(image, is_shear, radius, upward=True)], axis=1)
        return [other[:, :0], own] if is_shear else [own, other]

    def _beam(
        self, place: complex, shear: bool, radius: float, *, upward: bool = False
    ) -> np.ndarray:
        """The one that the wall sends `upward` is worked out at the top's image in it."""
        capture, tones, beam = self.capture, self.tones, self._wave(is_shear=shear)
        k, count, paths = tones.wavenumbers[shear], tones.counts(radius)[shear], beam.paths
        delays = np.exp(1j * np.outer(tones.omega, capture.beam.times(self.top)))
        fired = (delays[:, None] * (self.groups * self.probe.gains)).astype(np.complex64)
        if capture.laws:
            fired = fired @ np.stack([capture.laws.mixing(w, len(capture.x)) for w in tones.omega])
        farthest = abs(place - paths.elements).max()
        ways = directions(2 * math.ceil(0.6 * k[-1] * farthest + count))
        ways = ways[: len(ways) // 2]  # those that lead into the plate
        sent = beam.sent(ways.real, tones.omega[:, None]) * ramp(ways.imag / 0.15)
        times = paths.plane_times(place, ways)
        beams = np.stack(
            [own @ turned(-w * times) for own, w in zip(fired, tones.omega, strict=True)]
        )
        late = np.outer(tones.omega, self._lags * shear)
        beams = beams * sent[:, None] * np.exp(1j * late)[..., None] * np.pi / len(ways)
        if upward or self.is_image:
            beams *= beam.reflected(ways)
        if not upward:
            return regridded(np.concatenate([beams, 0 * beams], axis=-1), count).astype("c8")
        beams = np.concatenate([0 * beams, beams[..., ::-1]], axis=-1)
        return regridded(beams, count, -2 * capture.wall.slope).astype("c8")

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
        omega, fast = self.tones.omega, 1 / self.tones.speed
        one, other = (
            self._lags[self.ends] * (1 / shear_speed - fast) / (1 / self.tones.shear_speed - fast)
        )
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
        shear = (1 + self.by_wall) * (not self.capture.is_shear)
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
        routes[:, 1:4] *= not self.capture.is_shear
        return np.asarray(routes[:, :6])
