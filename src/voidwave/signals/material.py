"""The solver's material, from the settings."""

from voidwave.config.model import Settings
from voidwave.solver.materials import DensityScaling, Elastic

Solid = DensityScaling | Elastic


def slowest_speed(material: Solid) -> float:
    return material.shear_speed if isinstance(material, Elastic) else material.wave_speed


def material_of(settings: Settings, *, true: bool = False, drift: float = 0.0) -> Solid:
    """Return the solid that the inversion starts from, or the `true` one of a simulation.

    With a `drift`, return it as it was before its speeds rose by that share.
    """
    stated = settings.material
    pressure = (true and settings.measurements.wave_speed) or stated.wave_speed
    if not settings.elastic:
        return DensityScaling(stated.density, pressure / (1 + drift))
    shear = (true and settings.measurements.shear_speed) or settings.slowest_speed
    return Elastic(stated.density, pressure / (1 + drift), shear / (1 + drift))
