"""The solver's material, from the settings."""

from voidwave.config.model import Settings
from voidwave.solver.materials import DensityScaling, Elastic

Solid = DensityScaling | Elastic


def slowest_speed(material: Solid) -> float:
    return material.shear_speed if isinstance(material, Elastic) else material.wave_speed


def material_of(settings: Settings, *, true: bool = False) -> Solid:
    """Return the solid that the inversion starts from, or the `true` one of a simulation."""
    stated = settings.material
    pressure = (true and settings.measurements.wave_speed) or stated.wave_speed
    if not settings.elastic:
        return DensityScaling(stated.density, pressure)
    shear = (true and settings.measurements.shear_speed) or settings.slowest_speed
    return Elastic(stated.density, pressure, shear)
