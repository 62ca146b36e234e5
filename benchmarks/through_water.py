"""Whether an inversion through water adds anything to the total focusing method's spots.

    python benchmarks/through_water.py CONFIG DEPTH_MM

The water is not on the grid. An element is a row of delayed forces on the part's surface, and it
listens alike. The picture reaches down to that depth. voidwave itself runs no such inversion.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import voidwave as vw
from voidwave.config.load import load_settings
from voidwave.echoes.bounces import Bounce
from voidwave.echoes.paths import Wall
from voidwave.inspection.plate.calibration import Calibration
from voidwave.inspection.plate.indications import sorted_out
from voidwave.inspection.plate.reading import capture_of
from voidwave.pipeline.preflight import prepare
from voidwave.signals.readers import read_recording
from voidwave.traces.conditioning import passband, ramp, resampled

UPDATES, RATE, PULL = 40, 0.15, 0.1


def surface_laws(capture, x):
    """Return the delays and weights of the forces at `x`, and when the first of them starts."""
    rays, water = x - capture.paths.elements[:, None], capture.coupling.speed
    sines, times = rays.real / abs(rays), abs(rays) / water
    weights = np.sinc(sines * capture.width * capture.frequency / water) / np.sqrt(abs(rays))
    weights *= ramp((1.2 - abs(sines) * capture.speed / water) / 0.3)
    return (times - times.min()) * (weights != 0), weights, times.min()


def inverted(calibration, depth):
    capture, period = calibration.without_wall.muted(), calibration.capture.period
    edge, half = capture.wavelength / 12, np.ptp(capture.x) / 2 + depth
    grid, dt = (
        vw.Grid((round(depth / edge), round(2 * half / edge)), edge),
        0.68 * edge / capture.speed,
    )
    x = np.arange(2 * edge, 2 * half - 2 * edge, 3 * edge)
    delays, weights, start = surface_laws(capture, x - half + capture.middle)
    steps, points = round((2 * depth / capture.speed + 12 * period) / dt), np.c_[0 * x, x]
    burst = vw.sine_burst(capture.frequency, 1.5, dt, steps)
    survey = vw.Survey(points, points, burst, dt, delays=delays, weights=weights)
    solver = vw.Solver(grid, survey, vw.DensityScaling(8900, capture.speed))
    omega, times = 2 * np.pi * np.fft.rfftfreq(2 * steps, dt), 2 * start + dt * np.arange(steps)
    band = np.flatnonzero(passband(omega * period / (2 * np.pi), (0.6, 1.3)))
    listening = weights * np.exp(-1j * omega[band, None, None] * delays)

    def through(matrices, traces):
        spectra = np.zeros((matrices.shape[1], len(omega)), complex)
        own = np.fft.rfft(traces, 2 * steps)[:, band]
        spectra[:, band] = np.einsum("fab,bf->af", matrices, own)
        return np.fft.irfft(spectra)[:, :steps]

    # The grid's floor is a wall, whose echo the front's foretells. That gives the pulse.
    sound, middle = solver.simulate(np.ones(grid.shape)), len(capture.x) // 2
    floor = replace(capture, sounding=replace(capture.sounding, wall=Wall(grid.extent[0])))
    bounce, pair = Bounce(floor, 2), abs(capture.ends - middle).sum(axis=0).argmin()
    wanted = bounce.ideal(omega[band])[pair] * calibration.probe.at(omega[band]) / dt * period
    wanted *= np.exp(-1j * omega[band] * (bounce.due[pair] - times[0]))
    one, other = capture.ends[:, pair]
    is_floor = ramp((times - bounce.due[pair]) / period + 6)
    given = np.fft.rfft(through(listening, sound[one])[other] * is_floor, 2 * steps)[band]
    passed = passband(omega[band] * period / (2 * np.pi), (0.6, 1.3))
    listening *= (
        passed * wanted * given.conj() / (abs(given) ** 2 + 1e-3 * abs(given).max() ** 2)
    )[:, None, None]

    measured, used = np.zeros((2, *[len(capture.x)] * 2, steps))
    own = resampled(capture.traces, np.diff(capture.times[:2])[0], times - capture.times[0], dt)
    window = capture.window(capture.quiet, bounce.due - 4 * period, times)
    for ends in (capture.ends, capture.ends[::-1]):
        measured[*ends], used[*ends] = own, window

    def misfit(simulated, numbers):
        shot = int(numbers[0, 0])
        left = used[shot] * (through(listening, simulated - sound[shot]) - measured[shot])
        return np.square(left).sum() / 2, through(
            listening.conj().swapaxes(1, 2), used[shot] * left
        )

    numbers = np.arange(len(sound))[:, None, None] + np.zeros(sound.shape, np.float32)
    gamma, first, second, costs = np.ones(grid.shape), 0.0, 0.0, []
    z = (np.arange(grid.shape[0])[:, None] + 0.5) * edge
    is_free = (z > capture.dead_zone) & (z < depth - 2 * capture.wavelength)
    for update in range(1, UPDATES + 1):
        cost, gradient = solver.gradient(gamma, numbers, misfit=misfit)
        gradient = is_free * gradient.astype(float)
        first, second = 0.8 * first + 0.2 * gradient, 0.99 * second + 0.01 * gradient**2
        power = second / (1 - 0.99**update)
        step = first / (1 - 0.8**update) / np.sqrt(power + 0.05 * power.max())
        gamma = np.clip(gamma - RATE * (step - PULL), 1e-5, 1)
        costs.append(cost)
    return gamma, edge, capture.middle - half, costs[-1] / costs[0]


if __name__ == "__main__":
    (case,) = prepare(load_settings([Path(sys.argv[1])]), [])
    settings = case.stated
    recording = read_recording(settings.measurements, material=settings.material)
    calibration = Calibration.of(capture_of(recording, settings))
    for each in sorted_out(calibration.spots(), [], calibration.capture)[0]:
        print(f"TFM: a spot at x = {each.spot.place.real * 1e3:.1f} mm,", end=" ")
        print(f"{each.spot.place.imag * 1e3:.1f} mm deep")
    gamma, edge, left, share = inverted(calibration, float(sys.argv[2]) / 1e3)
    print(f"The inversion leaves {share:.0%} of the echoes. Where γ is under 0.8, in mm:")
    for rows, columns in ndimage.find_objects(ndimage.label(gamma < 0.8, np.ones((3, 3)))[0]):
        x, z = (1e3 * edge * np.array([each.start, each.stop]) for each in (columns, rows))
        box = "x from {:.1f} to {:.1f}, depth from {:.1f} to {:.1f}".format(*(x + 1e3 * left), *z)
        print(f"  {box}; down to {gamma[rows, columns].min():.2f}")
