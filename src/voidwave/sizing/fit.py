"""How well shapes explain an indication's echoes, once what no model knows is fitted beside them.

That is a smooth change of the pulse, the strength of the echoes by shear waves, and a gain for
each group of elements, since the flaw's own shadow has dimmed the wall's echo.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from voidwave.sizing.focus import Focus
from voidwave.sizing.scattering import NotchWall, hole_echoes
from voidwave.sizing.shapes import Hole, Notch, Shape, WallNotch

GAIN_SPREAD = 0.2
PULSE_SPREAD = 0.3
"""The likely change of a group's gain, and of the pulse at the edges of its band."""
SLIPS = np.linspace(-0.6, 0.6, 25)
"""In wavelengths: how far a shape may lie beside the place that its echoes were worked out for."""


@dataclass(frozen=True)
class Guess:
    shape: Shape
    shear_speed: float
    top_only: bool = False
    """Whether all later echoes are left out, as if the flaw had no lower end."""


@dataclass(frozen=True, eq=False)
class Fit:
    guess: Guess
    residual: np.ndarray
    """``(channel, time)``, weighted."""
    cost: float
    """The residual's energy, and a little for what is fitted beside the shape."""
    strength: complex
    """Of the echo, over what the wall's echo foretells."""
    spread: float = 0.0
    """The standard error of the height, were the residual noise."""

    @property
    def height(self) -> float:
        return self.guess.shape.height


def best_of(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.cost)


class Fitter:
    def __init__(self, focus: Focus) -> None:
        self.focus, omega = focus, focus.tones.omega
        self.data = self._without_wall((focus.measured * focus.weights)[None])[0]
        self.energy = float(np.vdot(self.data, self.data).real)
        across, late = np.linspace(-1, 1, len(omega)), focus.probe.at(omega, late=True)
        changes = [across**0, across, across**2 - 0.2, late / focus.probe.at(omega)]
        if focus.by_wall:  # the flaw's own echo may have passed for the start of the wall's
            changes.append(focus.probe.start_at(omega, focus.period) / focus.probe.at(omega))
        self._changes = np.array(changes, np.complex64)
        self._synthesis = lru_cache(8)(focus.synthesis)
        self._wall = lru_cache(4)(self._notch_wall)
        sines = focus.aslant[focus.ends].sum(axis=0)
        self._slips = np.exp(-1j * np.outer(SLIPS, sines) * omega.mean() * focus.period)
        self._ends = np.eye(len(focus.groups))[focus.ends].sum(axis=0)

    def _without_wall(self, channels: np.ndarray) -> np.ndarray:
        basis = self.focus.of_wall.reshape(channels[0].size, -1)
        flat = channels.reshape(len(channels), -1)
        return np.asarray(flat - flat @ basis.conj() @ basis.T).reshape(channels.shape)

    def _columns(self, echoes: np.ndarray, guess: Guess) -> np.ndarray:
        """Return ``(flaw, channel, time, term)``: what may be mixed to explain the channels."""
        routes = self.focus.routes(echoes)
        synthesis, whole = self._synthesis(guess.shear_speed, guess.top_only), routes[:, 0]
        if self.focus.by_wall and not guess.top_only:
            once, twice = self._shares_by_wall(guess.shape)
            whole = whole + once * routes[:, 4] + twice * routes[:, 5]
            if self.focus.capture.is_shear:  # those take the place of the converted echoes
                routes[:, 1], routes[:, 3] = once * routes[:, 4], twice * routes[:, 5]
        direct = [synthesis[:, 0] @ (whole * own[:, None]) for own in self._changes]
        converted = synthesis[:, 1:] @ routes[:, 1:4]
        terms = [*direct, converted[:, 0] + converted[:, 1], converted[:, 2]]
        return np.stack(terms, axis=-1).transpose(2, 0, 1, 3)

    def _shares_by_wall(self, shape: Shape) -> tuple[float, float]:
        """Return how much counts of the echoes that meet the wall once, and twice."""
        if isinstance(shape, WallNotch):  # its image has given half of the first, and the second
            return 0.5, 0.0
        # On its way back from the wall, a wave meets the flaw in the flaw's own shadow. That is as
        # deep as the flaw fills the first Fresnel zone; a notch takes from beside its faces too.
        if self.focus.is_oblique:
            return 1.0, 1.0
        unit = self.focus.wavelength
        casts = shape.width + isinstance(shape, Notch) * math.sqrt(unit * shape.height) / 2
        zone = math.sqrt(
            2 * unit * max(float(self.focus.capture.wall.above(shape.centre)), unit / 4)
        )
        return 1 - min(1, casts / zone) / 2, 1.0

    def fits(self, guesses: list[Guess], echoes: np.ndarray, may_slip: bool = True) -> list[Fit]:
        """The guesses differ in their shapes alone."""
        columns = self._columns(echoes, guesses[0])
        adjoint = columns.conj().swapaxes(-1, -2)
        gram, pull = (adjoint @ columns).astype(complex), (adjoint @ self.data[..., None])[..., 0]
        slip = np.full(len(guesses), len(SLIPS) // 2)
        # Seen aslant, a slip would change the way by the wall too.
        if may_slip and not (self.focus.by_wall and self.focus.is_oblique):
            slip = abs(pull[..., 0] @ self._slips.conj().T).argmax(axis=1)
        pull *= self._slips[slip].conj()[..., None]
        logs = np.zeros((len(guesses), self._ends.shape[1]))
        direct = np.maximum(gram[..., 0, 0].real.sum(axis=1), 1e-300)
        # The pulse's changes are held in proportion to the strength that would explain all.
        firmness = [1e-6, *[PULSE_SPREAD**-2] * 2, *[1] * (gram.shape[-1] - 3)]
        holding = (direct / self.energy)[:, None] * np.array(firmness)
        like_wall = self.focus.of_wall.conj().swapaxes(-1, -2) @ columns
        like_wall *= self._slips[slip][..., None, None]
        for last in (False, False, True):
            gains = np.exp(logs @ self._ends.T)
            lost = np.einsum("nc,ncka->nka", gains, like_wall)
            matrix = np.einsum("nc,ncab->nab", gains**2, gram) - lost.conj().swapaxes(1, 2) @ lost
            matrix += holding[..., None] * np.eye(len(firmness))
            mix = np.linalg.solve(matrix, np.einsum("nc,nca->na", gains, pull)[..., None])[..., 0]
            if last:
                break
            power = gains**2 * np.einsum("na,ncab,nb->nc", mix.conj(), gram, mix).real
            overlap = gains * np.einsum("na,nca->nc", mix.conj(), pull).real
            lost_each = (like_wall @ mix[:, None, :, None])[..., 0].conj() @ (lost @ mix[..., None])
            overlap += gains * lost_each[..., 0].real
            prior = np.eye(logs.shape[1]) / GAIN_SPREAD**2
            matrix = self._ends.T * power[:, None] @ self._ends + prior
            step = np.linalg.solve(
                matrix, ((overlap - power) @ self._ends - logs @ prior)[..., None]
            )
            logs += np.clip(step[..., 0], -0.5, 0.5)
        fitted = (columns @ mix[:, None, :, None].astype(np.complex64))[..., 0]
        fitted = self._without_wall(fitted * (gains * self._slips[slip]).astype("c8")[..., None])
        residuals = (self.data - fitted).astype("c8")
        costs = (abs(residuals) ** 2).sum(axis=(1, 2)) + (logs**2).sum(axis=1) / GAIN_SPREAD**2
        costs += (holding * abs(mix) ** 2).sum(axis=1)
        moved = (
            replace(guess, shape=replace(guess.shape, top=guess.shape.top + by))
            for guess, by in zip(
                guesses, self.focus.wavelength * SLIPS[slip] * self.focus.look / 1j, strict=True
            )
        )
        return list(map(Fit, moved, residuals, costs.tolist(), mix[:, 0].tolist()))

    def _notch_wall(
        self, height: float, width: float, shear_speed: float
    ) -> tuple[NotchWall, list[int]]:
        tones = replace(self.focus.tones, shear_speed=shear_speed)
        counts = self.focus.tones.counts(abs(complex(height, width)) / 2)
        return NotchWall(height, width, tones, counts), counts

    def echoes(self, guess: Guess) -> np.ndarray:
        focus, shape = self.focus, guess.shape
        # The wall is nearly a mirror to these waves, so a notch on it is half of one twice as high.
        if isinstance(shape, WallNotch):
            shape = replace(shape, height=2 * shape.height)
        placed = np.array([shape.centre]), np.array([shape.tilt])
        if isinstance(shape, Hole):
            tones = replace(focus.tones, shear_speed=guess.shear_speed)
            beams = focus.beams(*placed, focus.tones.counts(shape.height / 2))
            return hole_echoes(shape.height, tones, beams)
        wall, counts = self._wall(shape.height, shape.width, guess.shear_speed)
        return wall.echoes(focus.beams(*placed, counts))

    def of(self, guess: Guess, may_slip: bool = False) -> Fit:
        return self.fits([guess], self.echoes(guess), may_slip)[0]

    def notches(
        self,
        height: float,
        widths: list[float],
        tilts: np.ndarray,
        shear_speed: float,
        top_only: bool = False,
    ) -> list[Fit]:
        """Return the best tilt's fit for each width."""
        focus, tones = self.focus, replace(self.focus.tones, shear_speed=shear_speed)
        counts = focus.tones.counts(abs(complex(height, max(widths))) / 2)
        best, beams = [], None
        for width in widths:
            shapes = [focus.notch(height, width, tilt) for tilt in tilts.tolist()]
            if beams is None or focus.is_oblique:
                beams = focus.beams(np.array([each.centre for each in shapes]), tilts, counts)
            guesses = [Guess(shape, shear_speed, top_only) for shape in shapes]
            echoes = NotchWall(height, width, tones, counts).echoes(beams)
            best.append(best_of(self.fits(guesses, echoes)))
        return best
