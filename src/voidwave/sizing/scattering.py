"""The elastic echoes of an empty notch or hole, for any beams that meet it.

By reciprocity, the echo of one beam that another hears is a sum over the flaw's wall: of the
displacement that the first gives it, times the traction that the second would have there in sound
solid. A hole's displacement is a series of Bessel functions. A notch's solves the boundary integral
equation, so no grid is involved, and a shape costs a small share of one simulated shot.

`beams` are two arrays ``(..., frequency, beam, direction)``, of pressure and of shear waves, about
the flaw's centre and in its own frame. Echoes are ``(..., frequency, beam, beam)``, with the
pressure beams first.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import linalg, special

from voidwave.echoes.waves import Tones, directions, harmonics

ORDER = 6
"""Gauss points on a piece of the wall, which is one shear wavelength long at the most."""
CORNER = 0.2
"""Of a shear wavelength: the piece at each corner, where the stress has no limit."""
TABLE_STEP = 0.004
INSIDE = ((0.31, 0.13), (0.62, 0.47), (0.18, 0.71), (0.53, 0.86), (0.44, 0.29), (0.12, 0.56))
"""Places within a quarter of the notch, at which no wave may be left. That rules out the false
solutions which the equation has wherever a solid plug in the notch would resonate."""

MIRRORS = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])
SYMMETRIES = linalg.hadamard(4).astype(np.float32)
"""The signs with which a field may repeat in the four mirror images."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)


def hole_echoes(diameter: float, tones: Tones, beams: list[np.ndarray]) -> np.ndarray:
    count, radius = tones.counts(diameter / 2)[1], diameter / 2
    orders = np.arange(1 - count // 2, count // 2)
    (moved, pulled), (moved_out, pulled_out) = (
        _on_circle(function, orders, tones, radius) for function in (special.jv, special.hankel2)
    )
    total = moved - moved_out @ np.linalg.solve(pulled_out, pulled)
    # An order is heard by its opposite.
    coupling = 2 * np.pi * radius * pulled[:, ::-1].swapaxes(-1, -2) @ total
    sums = []
    for each in beams:
        own = harmonics(each, min(count, each.shape[-1]))[1]
        missing = (len(orders) - own.shape[-1]) // 2
        sums.append(np.pad(own, [(0, 0)] * (own.ndim - 1) + [(missing, missing)]) * (-1j) ** orders)
    return np.block(
        [
            [
                heard[..., ::-1] @ (sent * coupling[:, None, :, a, b]).swapaxes(-1, -2)
                for b, sent in enumerate(sums)
            ]
            for a, heard in enumerate(sums)
        ]
    )


def _on_circle(
    function: np.ufunc, orders: np.ndarray, tones: Tones, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return displacement and traction, as ``(frequency, order, radial or around, wave)``."""
    moved, pulled, shear_k = [], [], tones.wavenumbers[1][:, None]
    for shear, k in enumerate(each[:, None] for each in tones.wavenumbers):
        values = function(np.arange(orders[0] - 1, orders[-1] + 2), k * radius) * 1j / k
        value, slope = values[:, 1:-1], k * (values[:, :-2] - values[:, 2:]) / 2
        bend = ((orders / radius) ** 2 - k**2) * value - slope / radius
        around, twist = (
            1j * orders / radius * value,
            2j * orders / radius * (slope - value / radius),
        )
        if shear:
            moved.append([-around, slope])
            pulled.append([-twist, 2 * bend + shear_k**2 * value])
        else:
            moved.append([slope, around])
            pulled.append([2 * bend - (shear_k**2 - 2 * k**2) * value, twist])
    return np.transpose(moved, (2, 3, 1, 0)), np.transpose(pulled, (2, 3, 1, 0))


class NotchWall:
    """A rectangle's response to plane waves. Its symmetry leaves a quarter of the wall to solve."""

    def __init__(self, height: float, width: float, tones: Tones, counts: list[int]) -> None:
        """`counts` are those of the directions that beams will be given on."""
        corner, wavelength = complex(width, height) / 2, 2 * np.pi / tones.wavenumbers[1][-1]
        starts, ends = np.hstack(
            [_pieces(middle, corner, wavelength) for middle in (corner.real, 1j * corner.imag)]
        )
        halves = (ends - starts)[:, None] / 2
        places = ((starts + ends)[:, None] / 2 + halves * _NODES).ravel()
        lengths = (abs(halves) * _WEIGHTS).ravel()
        normals = np.repeat(np.where(starts.real == ends.real, -1, -1j), ORDER)  # into the notch
        targets = np.r_[places, [complex(a * corner.real, b * corner.imag) for a, b in INSIDE]]

        matrix = _integrals(targets, places, normals, lengths, starts, ends, tones)
        unknowns = np.arange(2 * len(places))
        matrix[..., unknowns, unknowns] += 0.5
        moved, pulled = _plane_waves(targets, normals, tones, counts)
        adjoint = matrix.conj().swapaxes(-1, -2)
        total = _solved(adjoint @ matrix, adjoint @ moved)
        pulled *= np.repeat(-lengths / 4, 2).astype(np.float32)[:, None]
        self._response = pulled.swapaxes(-1, -2) @ total

    def echoes(self, beams: list[np.ndarray]) -> np.ndarray:
        parts = [_by_symmetry(each, shear) for shear, each in enumerate(beams)]
        spans = np.s_[: parts[0].shape[-1]], np.s_[parts[0].shape[-1] :]
        answers = [
            sent @ self._response[..., span].swapaxes(-1, -2)
            for sent, span in zip(parts, spans, strict=True)
        ]
        answer = np.concatenate(answers, axis=-2).swapaxes(-1, -2)
        rows = [heard @ answer[..., span, :] for heard, span in zip(parts, spans, strict=True)]
        return np.asarray(np.concatenate(rows, axis=-2).sum(axis=-3))


def _solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """As np.linalg.solve, which would work in double precision."""
    for index in np.ndindex(matrices.shape[:2]):
        factors, pivots, _ = linalg.lapack.cgetrf(matrices[index])
        sides[index] = linalg.lapack.cgetrs(factors, pivots, sides[index])[0]
    return sides


def _pieces(middle: complex, corner: complex, wavelength: float) -> np.ndarray:
    """Return the starts and the ends of the pieces from the middle of a side to its corner."""
    length = abs(corner - middle)
    plain = 1 - min(0.3, CORNER * wavelength / length)
    edges = np.r_[np.linspace(0, plain, math.ceil(plain * length / wavelength) + 1), 1]
    return np.array(list(pairwise(middle + edges * (corner - middle)))).T


def _pairs(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=-1)


def _integrals(
    targets: np.ndarray,
    places: np.ndarray,
    normals: np.ndarray,
    lengths: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    tones: Tones,
) -> np.ndarray:
    """Return ``(frequency, symmetry, target and axis, place and axis)``.

    That is the traction at each place, of a force at each target. Its singular part is that of a
    force at rest, and is integrated exactly. What the wave adds is smooth.
    """
    images = _pairs(targets) * MIRRORS[:, None]
    images = images[..., 0] + 1j * images[..., 1]
    apart = places - images[..., None]
    distances = np.maximum(abs(apart), 1e-15)
    r, n = _pairs(apart / distances), _pairs(normals)
    along = (r * n).sum(axis=-1)[..., None, None]
    forms = np.stack(
        [
            along * np.eye(2) + n[..., None] * r[..., None, :],
            along * r[..., None] * r[..., None, :],
            r[..., None] * n[:, None, :],
        ],
        axis=-3,
    )
    forms *= (lengths / distances)[..., None, None, None] * MIRRORS[:, None, None, None, :, None]
    static = _at_rest(images, starts, ends, normals[::ORDER], tones.ratio)
    static *= MIRRORS[:, None, None, :, None]

    phases = distances[..., None] * (tones.wavenumbers[1] / TABLE_STEP)
    table = _table(tones.ratio, 1 << int(phases.max() + 2).bit_length())
    looked_up = table.take((phases + 0.5).astype(np.int32), axis=0)  # (..., frequency, 3)
    forms = forms.reshape(*distances.shape, 3, 4).astype(np.float32).swapaxes(-1, -2)
    by_form = np.ascontiguousarray(looked_up.swapaxes(-1, -2)).view(np.float32)
    whole = (forms @ by_form).view(np.complex64)
    whole += static.reshape(*distances.shape, 4, 1).astype(np.float32)
    whole = (SYMMETRIES @ whole.view(np.float32).reshape(4, -1)).view(np.complex64)
    whole = whole.reshape(*distances.shape, 2, 2, -1).transpose(5, 0, 1, 3, 2, 4)
    return whole.reshape(len(tones.omega), 4, 2 * len(targets), -1)


@lru_cache(maxsize=8)
def _table(ratio: float, count: int) -> np.ndarray:
    """Return the three factors of a point force's traction, less those at rest, by shear phase."""
    share, x = ratio**-2, np.outer([1, 1 / ratio], np.arange(1, count) * TABLE_STEP)
    # The Bessel functions K of i x: of order 0, of order 1 times its argument, and of order 2.
    zeroth = -np.pi / 2 * (special.y0(x) + 1j * special.j0(x))
    first = -np.pi / 2 * (special.y1(x) + 1j * special.j1(x)) * x
    second = zeroth - 2 * first / x**2
    chi = second[0] - share * second[1]
    rising_psi, rising_chi = -first[0] - chi, share * first[1] - first[0] - 2 * chi
    factors = [
        rising_psi - chi + share,
        4 * chi - 2 * rising_chi + 2 * (1 - share),
        (ratio**2 - 2) * (rising_psi - rising_chi - chi) - 2 * chi - share,
    ]
    return np.vstack([np.zeros(3), np.transpose(factors) / (2 * np.pi)]).astype(np.complex64)


def _at_rest(
    targets: np.ndarray, starts: np.ndarray, ends: np.ndarray, normals: np.ndarray, ratio: float
) -> np.ndarray:
    """Return ``(..., place, 2, 2)``: a static force's traction, integrated over straight pieces."""
    halves, share = abs(ends - starts) / 2, ratio**-2
    tangents, apart = (ends - starts) / (2 * halves), targets[..., None] - (starts + ends) / 2
    height = -(apart / normals).real / halves
    z = (apart / tangents).real / halves + 1j * np.where(abs(height) < 1e-9, 0, height)
    # The integrals of powers of t, over t - z and over its square, follow from one another.
    logarithm = np.log((1 - z) / (-1 - z))
    once, twice = [np.where(z.imag == 0, logarithm.real, logarithm)], [-2 / (1 - z**2)]
    for power in range(1, ORDER):
        twice.append(z * twice[-1] + once[-1])
        once.append(z * once[-1] + (power % 2) * 2 / power)
    to_nodes, near = np.linalg.inv(np.vander(_NODES, increasing=True)), abs(z)[..., None] < 3
    gaps = np.where(near, 1, _NODES - z[..., None])
    first = np.where(near, np.stack(once, -1) @ to_nodes, _WEIGHTS / gaps)
    second = np.where(near, np.stack(twice, -1) @ to_nodes, _WEIGHTS / gaps**2) * z.imag[..., None]
    t, n = _pairs(tangents)[:, None], _pairs(normals)[:, None]
    tt, nn, tn = (a[..., None] * b[..., None, :] for a, b in ((t, t), (n, n), (t, n)))
    nt, first, second = tn.swapaxes(-1, -2), first[..., None, None], second[..., None, None]
    total = share * first.real * (tn - nt) - first.imag * np.eye(2)
    total -= (1 - share) * (second.real * (tt - nn) + second.imag * (tn + nt))
    return np.asarray(total.reshape(*targets.shape, -1, 2, 2) / (2 * np.pi))


def _plane_waves(
    targets: np.ndarray, normals: np.ndarray, tones: Tones, counts: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the displacement at the targets, and the traction at those with `normals`.

    Each is ``(frequency, symmetry, place and axis, wave)``, of a quarter of the directions.
    """
    moved, pulled, n = [], [], _pairs(normals)[:, None, :]
    for shear, (k, count) in enumerate(zip(tones.wavenumbers, counts, strict=True)):
        ways = directions(count)[: count // 4]
        d, p = (_pairs(each) * MIRRORS[:, None, None] for each in (ways, ways * 1j**shear))
        phases = (k[:, None, None, None] * (d * _pairs(targets)[:, None]).sum(-1)).astype("f4")
        waves = (np.cos(phases) - 1j * np.sin(phases))[..., None, :]
        strain = p * (d * n).sum(-1, keepdims=True) + d * (p * n).sum(-1, keepdims=True)
        stress = strain + (not shear) * (tones.ratio**2 - 2) * n
        moved.append(waves * p.swapaxes(-1, -2).astype(np.float32))
        waves = waves[:, :, : len(normals)] * (-1j * k).astype("c8")[:, None, None, None, None]
        pulled.append(waves * stress.swapaxes(-1, -2).astype(np.float32))

    def by_symmetry(waves: list[np.ndarray]) -> np.ndarray:
        joined = np.ascontiguousarray(np.concatenate(waves, axis=-1))
        mixed = SYMMETRIES @ joined.view(np.float32).reshape(len(joined), 4, -1)
        return np.asarray(mixed.view(np.complex64).reshape(len(joined), 4, -1, joined.shape[-1]))

    return by_symmetry(moved), by_symmetry(pulled)


def _by_symmetry(beams: np.ndarray, shear: int) -> np.ndarray:
    """Return ``(..., symmetry, beam, direction)``, on a quarter of the directions."""
    first, second, third, fourth = np.split(beams, 4, axis=-1)
    sign = -1 if shear else 1  # a mirror turns a shear wave's motion the other way
    a, b, c, d = first, sign * second[..., ::-1], sign * fourth[..., ::-1], third
    return np.stack([a + b + c + d, a - b + c - d, a + b - c - d, a - b - c + d], axis=-3)
