"""Which config a command means."""

from pathlib import Path

from voidwave.errors import InputError

USUAL = (Path("config.yaml"), Path("config/config.yaml"))


def usual_config() -> Path | None:
    return next((path for path in USUAL if path.exists()), None)


def chosen_config(given: Path | None) -> Path:
    if found := given or usual_config():
        return found
    raise InputError(
        "there is no config.yaml here. Name a config, or make one with `voidwave init`."
    )
