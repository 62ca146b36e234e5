"""The wall of random flaws, where the config gives none.

It is 0. But release 0.3 kept one as thick as the smallest flaw is large, and its results must keep
their flaws. Specimens that are added to such a campaign follow its rule too.
"""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.pipeline.receipts import read_receipt
from voidwave.store.hdf5 import read_provenance

log = logging.getLogger(__name__)

WALL = "flaws.random.wall"


def with_wall(settings: Settings) -> Settings:
    random, root = settings.flaws.random, Path("results", settings.name)
    if not random.count or random.wall is not None:
        return settings
    flaws = {key: v for key, v in settings.by_key(("flaws.random",)).items() if key != WALL}
    walls = {each.get(WALL) for each in _stored(root) if flaws.items() <= each.items()}
    if walls != {None}:
        return settings.changed({WALL: 0})
    log.info(
        "%s was seeded by release 0.3, so its flaws keep a wall of %s. With %s: 0 mm, all are "
        "seeded anew, right up to the surface.",
        *(root, show(random.least_wall, "m"), WALL),
    )
    return settings


def _stored(root: Path) -> Iterator[dict[str, Any]]:
    """Yield the settings of each specimen. A receipt outlasts a truth that is being made anew."""
    receipts = [read_receipt(path).get("values") for path in root.glob(".jobs/voxelize *.json")]
    yield from filter(None, receipts)
    for path in () if any(receipts) else root.rglob("truth.h5"):
        with suppress(InputError):
            yield read_provenance(path)
