"""All that differs between a part in 3D and a section under an array. Nobody else asks which."""

from importlib import import_module

from voidwave.config.model import Settings
from voidwave.inspection.base import Inspection
from voidwave.store.specimen import Frame


def inspection_for(settings: Settings) -> Inspection:
    return _named("plate" if settings.plate else "volume")


def inspection_on(frame: Frame) -> Inspection:
    """For a stage that has the grid, and need not be told of the specimen."""
    return _named("plate" if frame.axes == "zx" else "volume")


def _named(name: str) -> Inspection:
    return getattr(import_module(f"{__name__}.{name}"), name.title())()  # type: ignore[no-any-return]
