"""A file of many frames is a scan, and each frame is a variant of the run."""

import logging

from voidwave.config.model import FRAME, Settings
from voidwave.errors import InputError
from voidwave.findings import unheard
from voidwave.signals.readers import read_recording

log = logging.getLogger(__name__)


def with_frames(settings: Settings) -> Settings:
    """Return the settings with a sweep over the frames, if they are a scan and none is picked."""
    if not (settings.plate and settings.recorded) or settings.measurements.array.frame:
        return settings
    with unheard():
        frames = read_recording(
            settings.measurements, settings.acquisition, settings.material
        ).frames
    if not frames:
        return settings
    if settings.sweep and not settings.joins_frames:
        raise InputError(
            f"sweep varies one frame, and {settings.measurements.path} is a scan of {len(frames)}. "
            f"Pick one with {FRAME}."
        )
    listed = settings.sweep.get(FRAME)
    for number in listed if isinstance(listed, list) else ():
        if str(number) not in map(str, frames):
            raise InputError(
                f"sweep: {settings.measurements.path} has no signals in a frame "
                f"{str(number)[:20]}. Its frames are {min(frames)} to {max(frames)}."
            )
    if not settings.sweep and (missing := max(frames) - min(frames) + 1 - len(frames)):
        log.warning("%d frame(s) within the scan have no signals, and are not tested.", missing)
    changes = {"sweep": settings.sweep or {FRAME: list(frames)}}
    is_named = {"recipe", "method"} & settings.inversion.model_fields_set
    return settings.changed(changes | ({} if is_named else {"inversion.recipe": "none"}))
