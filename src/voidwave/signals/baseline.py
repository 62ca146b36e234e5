"""A recording of the part when it was sound, beside a later one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.signals.readers import read_recording
from voidwave.signals.recorded import Treatment, import_recording, steps_of
from voidwave.signals.recording import Recording
from voidwave.store.measurements import DIRECTIONS, SIZES, Measurements
from voidwave.store.specimen import Domain
from voidwave.traces.conditioning import is_alive

SAME_PLACE = 1e-3
"""In wavelengths."""


def read_baseline(later: Recording, settings: Settings, speed_margin: float) -> Recording:
    """Refuse one that was not recorded as the `later` one was."""
    own = settings.measurements
    baseline = read_recording(own.model_copy(update={"path": own.baseline}), settings.acquisition)
    for difference in _differences(baseline, later, settings, speed_margin):
        raise InputError(
            f"{baseline.path}: is no baseline for {later.path}, since {difference}. "
            "measurements.baseline must have the same transducers, in the same order, and the "
            "same sampling."
        )
    return baseline


def _differences(
    baseline: Recording, later: Recording, settings: Settings, speed_margin: float
) -> Iterator[str]:
    near = SAME_PLACE * settings.wavelength
    for kind in ("source", "sensor"):
        own, theirs = (getattr(each, f"{kind}s") for each in (baseline, later))
        if len(own) != len(theirs):
            yield f"it has {len(own)} {kind}(s), and not {len(theirs)}"
        gaps = np.linalg.norm(own - theirs, axis=1)
        for index in np.flatnonzero(gaps > near):
            yield f"its {kind} {index + 1} lies {show(gaps[index], 'm')} from that one's"
    for name in SIZES + DIRECTIONS:  # what only one of the files states holds for both
        own, theirs = getattr(baseline, name), getattr(later, name)
        if own is not None and theirs is not None and not np.allclose(own, theirs, 1e-3, near):
            yield f"its {name} differ"
    if abs(baseline.dt / later.dt - 1) > 1e-6:
        yield f"its sampling interval dt is {baseline.dt:.7g} s, and not {later.dt:.7g} s"
    if abs(baseline.t0 - later.t0) > 1e-3 * later.dt:
        yield f"its first sample is at t0 = {baseline.t0:.7g} s, and not {later.t0:.7g} s"
    if steps_of(baseline, settings, speed_margin) < steps_of(later, settings, speed_margin):
        yield (
            f"it has {baseline.samples} samples, and not {later.samples} (acquisition.duration "
            "can shorten both)"
        )


def import_with_baseline(
    later: Recording, settings: Settings, domain: Domain, treatment: Treatment
) -> Measurements:
    """Keep the pairs that both recordings have, and the samples that neither clips."""
    baseline = read_baseline(later, settings, treatment.speed_margin)
    alive = [[is_alive(shot) for shot in each.shots()] for each in (later, baseline)]
    shared = np.array(alive[0]) & np.array(alive[1])
    if not shared.any():
        raise InputError(
            f"{baseline.path}: has no signal for any pair that {later.path} has. Check the export."
        )

    def imported(recording: Recording) -> Measurements:
        def shots() -> Iterator[np.ndarray]:
            for shot, kept in zip(recording.shots(), shared, strict=True):
                yield np.where(kept[:, None], shot[:, : later.samples], np.nan)

        alike = replace(later, path=recording.path, shots=shots)
        return import_recording(alike, settings, domain, treatment)

    now, then = imported(later), imported(baseline)
    masks = [each.masked for each in (now, then) if each.masked is not None]
    return replace(now, baseline=then.traces, masked=np.any(masks, axis=0) if masks else None)
