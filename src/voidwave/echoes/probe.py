"""What a face's echo tells of the probe, and that echo as a sound plate would give it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from voidwave.echoes.bounces import Bounce
from voidwave.echoes.capture import AFTER, BEFORE, Capture
from voidwave.echoes.pairs import PASSED
from voidwave.echoes.waves import Tones, turned, wall_echo
from voidwave.traces.conditioning import passband, ramp

BAND = np.linspace(0.1, 2.2, 106)
"""Of the centre frequency: where the pulse is looked at."""
WIDEST = (0.3, 1.5)
"""And the most of that which is used."""
FAINTEST = 0.15
"""Of the pulse's strongest frequency: where its band ends."""
CROSSINGS = ((2, 0), (1, 1), (0, 2), (4, 0), (3, 1), (2, 2), (6, 0), (1, 3), (5, 1), (8, 0))
"""How often the wall's echoes cross the part, as pressure waves and as shear waves."""
LATER_LAST = 8.0
"""In periods: how long the later ones last."""
ROUNDS, WHEN_CLIPPED = 12, 80


@dataclass(frozen=True, eq=False)
class Probe:
    omega: np.ndarray
    pulse: np.ndarray
    """Its spectrum, with the peak at time 0, as far as it rings down."""
    late: np.ndarray
    """That of what rises again behind the wall's echo: an echo in the probe, or in the part."""
    rise: float
    """From the pulse's start to its peak."""
    band: tuple[float, float]
    """In radians a second."""
    gains: np.ndarray
    """Of the ends."""

    @property
    def peak(self) -> complex:
        """Its analytic signal at time 0."""
        return complex(2 * (BAND[1] - BAND[0]) * (passband(BAND, PASSED) * self.pulse).sum())

    def at(self, omega: np.ndarray, late: bool = False) -> np.ndarray:
        return np.asarray(CubicSpline(self.omega, self.late if late else self.pulse)(omega))

    def start_at(self, omega: np.ndarray, period: float) -> np.ndarray:
        """Return the spectrum of what comes over a period before the peak."""
        times = np.arange(-2 * BEFORE, 0, 1 / 8) * period
        wave = np.exp(1j * np.outer(times, self.omega)) @ self.pulse * ramp(-times / period - 0.7)
        step = (self.omega[1] - self.omega[0]) * period / 8 / (2 * np.pi)
        return np.asarray(np.exp(-1j * np.outer(omega, times)) @ wave * step)


def ideal_wall(capture: Capture, omega: np.ndarray, shear_speed: float) -> np.ndarray:
    """Return ``(pair, frequency)``: the wall's echo of an impulse, less its delay."""
    if not capture.is_plain:
        return Bounce(capture, 2).ideal(omega)
    rays, tones = capture.paths.wall_rays(capture.ends), Tones(omega, capture.speed, shear_speed)
    return wall_echo(rays, capture.wall.along, capture.width, tones)


def probe_of(
    capture: Capture, shear_speed: float, gains: np.ndarray | None = None
) -> tuple[Probe, np.ndarray]:
    """Return the probe as the wall's echo shows it, but for known `gains`; and that echo."""
    ideal = ideal_wall(capture, 2 * np.pi * capture.frequency * BAND, shear_speed)
    return _fitted(
        capture, capture.wall_due, ideal, capture.clear_of_surface, _shade(capture), gains
    )


def probe_at_front(capture: Capture) -> tuple[Probe, np.ndarray]:
    """The same from the front's echo. It is a mirror's only well below the critical angle."""
    front = Bounce(capture)
    is_clear = abs(front.sines) <= max(0.8, float(np.quantile(abs(front.sines), 0.2)))
    ideal = front.ideal(2 * np.pi * capture.frequency * BAND)
    return _fitted(capture, front.due, ideal, is_clear, np.ones(len(is_clear), np.float32))


def later_echoes(capture: Capture, gains: np.ndarray) -> np.ndarray:
    """Return the traces of what is left of the wall's echo, and of its later ones.

    Each has a pulse of its own, which changes smoothly with its angle.
    """
    omega, period = 2 * np.pi * capture.frequency * BAND[::2], capture.period
    left = replace(capture, traces=capture.traces.copy())
    for bounce in (Bounce(capture, *each) for each in CROSSINGS):
        due, ideal = bounce.due, bounce.ideal(omega[[len(omega) * 3 // 7]])[:, 0]
        window = capture.window(due - BEFORE * period, due + LATER_LAST * period, capture.times)
        if not (used := window.any(axis=0)).any():
            continue
        is_heard = (due > capture.passed) & (due < capture.times[-1] - period)
        ideal = ideal * gains[capture.ends].prod(axis=0) * is_heard
        terms = ideal[:, None] * np.vander(np.minimum(bounce.sines**2, 1), 3)
        spectra = left.spectra(due, due - BEFORE * period, due + LATER_LAST * period, omega)
        fitted = terms @ np.linalg.lstsq(terms, spectra, 1e-3)[0] * turned(-np.outer(due, omega))
        synthesis = 4 * (BAND[1] - BAND[0]) * turned(np.outer(omega, capture.times[used]))
        left.traces[:, used] -= (fitted @ synthesis).real * (window[:, used] > 0)
    return np.asarray(capture.traces - left.traces)


def _fitted(
    capture: Capture,
    due: np.ndarray,
    ideal: np.ndarray,
    is_clear: np.ndarray,
    shade: np.ndarray,
    known: np.ndarray | None = None,
) -> tuple[Probe, np.ndarray]:
    """Fit one pulse, and a gain for each end, to an echo in the pairs in which it `is_clear`.

    Return the traces of that echo too, and none where they are not known. Where it is clipped, the
    fit's own values take the samples' place.
    """
    omega, period = 2 * np.pi * capture.frequency * BAND, capture.period
    window = capture.window(due - BEFORE * period, due + AFTER * period, capture.times)
    used, (first, second) = window.any(axis=0), capture.ends
    window, traces, clipped = window[:, used], capture.traces[:, used], capture.clipped[:, used]
    ideal = np.asarray(ideal * np.exp(-1j * np.outer(due, omega)), np.complex64)
    analysis, gains = capture.analysis(capture.times[used], omega), np.ones(capture.end_count, "f4")
    gains = gains if known is None else known
    synthesis = np.complex64(
        2 * (BAND[1] - BAND[0]) * np.exp(1j * np.outer(omega, capture.times[used]))
    )
    is_clipped, ceilings = (clipped * window).any(), abs(traces)
    spectra, trusted = (traces * window) @ analysis, shade**4
    for left in range(WHEN_CLIPPED if is_clipped else ROUNDS, -1, -1):
        own = ideal * (gains[first] * gains[second] * shade * is_clear)[:, None]
        pulse = trusted @ (own.conj() * spectra) / (trusted @ abs(own) ** 2)
        fitted = ideal * pulse
        if not left:
            break
        # A flaw's shadow shifts the echo as well, which says nothing of an element.
        overlap, power = (fitted.conj() * spectra).sum(axis=1), (abs(fitted) ** 2).sum(axis=1)
        ends, others = capture.ends.ravel(), gains[capture.ends[::-1]] * is_clear
        sums = [
            np.bincount(ends, each.ravel(), len(gains))
            for each in (others * abs(overlap) / shade, others**2 * power)
        ]
        if known is None:
            gains = np.sqrt(gains * sums[0] / np.maximum(sums[1], 1e-300)).astype(np.float32)
            gains[len(capture.x) :] = 1  # a steered law may hear little of this face, and be strong
            gains /= np.median(gains[gains > 0])
        # Water's long way shows each slight bend of a face.
        if known is None and not capture.is_plain:
            turns = np.zeros(len(gains), complex)
            np.add.at(turns, ends, (others * overlap).ravel())
            turns[len(capture.x) :] *= capture.is_line
            ideal *= turned(np.outer(np.angle(turns)[capture.ends].sum(axis=0) / 3, BAND))
        if not capture.is_plain:
            # A few pairs may hear a flaw just behind the face more loudly than its ringing.
            odd = (abs(spectra - own * pulse) ** 2).sum(axis=1)
            trusted = shade**4 / (1 + (odd / (2 * np.median(odd[is_clear]) + 1e-30)) ** 2)
        if is_clipped:
            expected = (fitted * (overlap / (power + 1e-30))[:, None] @ synthesis).real
            traces = np.where(clipped & (abs(expected) > ceilings), expected, traces)
            spectra = (traces * window) @ analysis
    echo = np.zeros_like(capture.traces)
    echo[:, used] = (fitted * (gains[first] * gains[second])[:, None] @ synthesis).real * (
        window > 0
    )
    return _described(omega, pulse, gains, period), echo


def _shade(capture: Capture) -> np.ndarray:
    """Return the share of the wall's echo that flaws leave to each pair. What one sends back is
    missing from it, and must not pass for a weak element."""
    due, period = capture.wall_due[:, None], capture.period
    times = due - np.arange(BEFORE * period, due.max(), period / 2)
    earlier = (abs(capture.at(times)) ** 2 * (times / due) * (times > capture.quiet[:, None])).max(
        axis=1
    )
    own = abs(capture.at(due + np.linspace(-0.5, 0.5, 3) * period)).max(axis=1) ** 2 + 1e-30
    return np.asarray(np.sqrt(own / (own + earlier)), np.float32)


def _described(omega: np.ndarray, pulse: np.ndarray, gains: np.ndarray, period: float) -> Probe:
    rate, step = 8, omega[1] - omega[0]
    times = np.arange(-2 * BEFORE * rate, (AFTER + BEFORE) * rate) * period / rate
    turns, edges = np.exp(1j * np.outer(times, omega)), np.minimum(BAND - BAND[0], BAND[-1] - BAND)
    wave = turns @ (pulse * ramp(edges / 0.3))
    loud = ndimage.grey_closing(abs(wave), 2 * rate + 1)  # a ringing probe has brief nulls
    peak = int(loud.argmax())
    falling = np.r_[loud[:peak], np.minimum.accumulate(loud[peak:])]
    late = wave * (1 - falling / loud) @ turns.conj() * step * period / rate / (2 * np.pi)
    used = (WIDEST[0] <= BAND) & (WIDEST[1] >= BAND)
    strength = abs(pulse - late) * used
    low, *_, high = omega[strength > FAINTEST * strength.max()]
    rise = -times[np.argmax(loud > 0.03 * loud[peak])]
    return Probe(omega, pulse - late, late, float(rise), (float(low), float(high)), gains)
