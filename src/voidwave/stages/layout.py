"""The layout stage: transducers.csv, for seats that are given or that it chooses."""

import json
import logging
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from voidwave.config.model import Settings
from voidwave.config.units import show
from voidwave.findings import noting, unheard
from voidwave.job import Job
from voidwave.layout.probes import Group, probes_of, warn_of_misfits
from voidwave.layout.skin import Skin
from voidwave.signals.layout import KINDS, lay_out
from voidwave.signals.placing import table_of
from voidwave.store.atomic import write_json
from voidwave.store.hdf5 import FORMAT_VERSION, digest
from voidwave.store.layout import Layout, write_probes
from voidwave.store.scan import read_scan
from voidwave.store.specimen import Domain, read_domain

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    settings, paths, told = job.settings, job.paths, dict[str, Any]()
    with ExitStack() as stack:
        domain, skin = stack.enter_context(read_domain(paths["domain"])), None
        if settings.maps_coverage:
            scan = stack.enter_context(read_scan(paths["scan"])) if "scan" in paths else None
            skin = Skin.of(settings, scan, domain.frame, job.part)
        if skin and settings.chooses_seats:
            told = _chosen(job, domain, skin)
            if job.workers.team.rank:
                return
            places = np.array(told.pop("places"))
            groups = [Group(places, np.full(len(places), settings.layout.size))] * 2
        else:
            with unheard():  # `measure` says what there is to say of them
                groups = (
                    _recorded(settings, domain) if settings.recorded else _given(settings, domain)
                )
    probes = probes_of(groups[0], groups[1], domain.frame, skin)
    with noting() as findings:
        if skin:
            warn_of_misfits(probes, skin)
    write_probes(paths["transducers"], probes)
    layout = Layout(format_version=FORMAT_VERSION, warnings=tuple(findings.warnings), **told)
    write_json(paths["layout"], layout.stored())
    log.info("%d transducer(s) are listed in %s", len(probes.places), paths["transducers"])


def _given(settings: Settings, domain: Domain) -> list[Group]:
    frame, groups = domain.frame, []
    for kind, positions in zip(KINDS, lay_out(settings, domain)[:2], strict=True):
        own = getattr(settings.acquisition, f"{kind}s")
        places = (
            frame.along_axes(table_of(own, kind).positions)
            if own.path
            else positions + frame.origin
        )
        groups.append(
            Group(places, np.full(len(places), own.size or 0), None if own.path else own.faces)
        )
    return groups


def _recorded(settings: Settings, domain: Domain) -> list[Group]:
    from voidwave.signals.readers import read_recording

    recording, groups = read_recording(settings.measurements, settings.acquisition), []
    for kind in KINDS:
        places = domain.frame.with_three_axes().along_axes(getattr(recording, f"{kind}s"))
        sizes = getattr(recording, f"{kind}_sizes")
        listed = recording.tables[kind].size if kind in recording.tables else None
        groups.append(
            Group(places, np.full(len(places), listed or 0) if sizes is None else sizes.max(axis=1))
        )
    return groups


def _chosen(job: Job, domain: Domain, skin: Skin) -> dict[str, Any]:
    """The choice is kept, since new flaws make a new domain.h5 of the same outline."""
    from voidwave.layout.choosing import Chooser

    settings, team = job.settings, job.workers.team
    deciding = {
        key: v
        for key, v in job.provenance.items()
        if key not in ("measurements.seed", "solver.backend")
    }
    path: Path = job.paths["choices"] / f"{digest([job.paths['domain']], deciding)[:16]}.json"
    told = None
    with suppress(OSError, ValueError):
        told = json.loads(path.read_text())
    if all(team.gather(bool(told))) and told:
        log.info("these seats were chosen before")
        return dict(told)
    assert settings.acquisition.duration
    duration = show(settings.acquisition.duration[0], "s")
    log.info("at %s, with a record of %s", show(settings.frequency, "Hz"), duration)
    chooser = Chooser(settings, domain, skin, job.workers)
    told = {"places": chooser.seats().tolist(), "transducers_for_95": chooser.fewest_that_suffice()}
    told["counts"] = [each.stored() for _, each in sorted(chooser.counts.items())]
    if team.rank == 0:
        write_json(path, told)
    return told
