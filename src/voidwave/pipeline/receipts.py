"""What each job's files were made from, as an input whose date tells Snakemake to rerun the job.

Snakemake's own record of parameters cannot do this. It does not see a stage that was run by hand,
and it reruns hours of work whenever a release rewords a rule or adds a setting.
"""

import hashlib
import json
import os
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from voidwave.config.method import Method
from voidwave.config.model import Settings, leaves
from voidwave.config.text import located
from voidwave.errors import InputError
from voidwave.pipeline import seals
from voidwave.pipeline.call import Call
from voidwave.store.atomic import write_text

LONG_AGO = (10**9, 10**9)


def wanted(call: Call) -> dict[str, Any]:
    """Return the receipt that a job leaves."""
    roles = (r for r in call.stage.reads if call.files[r] or r not in call.stage.optional)
    files = {role: list(map(str, call.files[role])) for role in roles}
    return {"values": call.provenance, "inputs": _fingerprint(call), "files": files}


def leave(call: Call, receipt: dict[str, Any], *, stale: bool = False) -> None:
    """Snakemake reruns a job only if a newer input has new contents too, hence the second line."""
    write_text(call.receipt, json.dumps(receipt) + f"\n{time.time_ns()}" * stale)
    if not stale:
        os.utime(call.receipt, LONG_AGO)


def redate(call: Call) -> None:
    """Make the receipt new if the job's files were made from anything else, and else very old."""
    made = _made(call)
    leave(call, made, stale=seals.must_be_remade(call) or not _agree(made, wanted(call), call))


def is_current(call: Call) -> bool:
    """Return whether a job's files are there, newer than its inputs, and of its settings."""
    inputs, outputs = (
        [path for role in roles for path in call.files[role]]
        for roles in (call.stage.reads, call.stage.writes)
    )
    made = read_receipt(call.receipt)
    if not (made and all(map(Path.exists, inputs + outputs)) and _agree(made, wanted(call), call)):
        return False
    newest = max((each.stat().st_mtime for each in inputs), default=0)
    return newest <= min(each.stat().st_mtime for each in outputs)


def did_without(call: Call, role: str) -> bool:
    """Return whether a job's files were made without an input, and are current but for that."""
    return is_current(replace(call, files=call.files | {role: []}))


def changed_since(call: Call) -> dict[str, tuple[Any, Any]]:
    """Return the settings that a job's files were made with and that differ now: then and now."""
    with suppress(InputError, KeyError):
        from voidwave.store.hdf5 import read_provenance

        then = leaves(read_provenance(call.files[next(iter(call.stage.writes))][0]))
        pairs = ((key, then.get(key), now) for key, now in leaves(call.provenance).items())
        return {key: (a, b) for key, a, b in pairs if None not in (a, b) and a != b}
    return {}


def read_receipt(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads(path.read_text(encoding="utf-8").partition("\n")[0]))
    return {}


def _made(call: Call) -> dict[str, Any]:
    if receipt := read_receipt(call.receipt):
        return receipt
    from voidwave.store.hdf5 import read_provenance

    with suppress(InputError):  # a folder that was copied without its hidden files
        output = call.files[next(iter(call.stage.writes))][0]
        return {"values": read_provenance(output), "inputs": _fingerprint(call)}
    return {}


def _agree(made: dict[str, Any], now: dict[str, Any], call: Call) -> bool:
    if (
        made.get("inputs") not in ("", now["inputs"])
        or made.get("files", now["files"]) != now["files"]
    ):
        return False
    # A key that a later release added was at its default.
    before = leaves(Settings().model_dump(mode="json")) | leaves(made["values"])
    if "files" not in made:  # release 0.1 wrote other values for two keys that were left out
        shared = call.values.get("solver.split") == "shots"
        batch = (
            call.values["solver.ranks"] if shared and before["inversion.recipe"] != "paper" else 1
        )
        before["inversion.batch"] = before["inversion.batch"] or batch
        if not before["scan.smooth"] and not call.values.get("scan.smooth"):
            before["scan.smooth"] = call.values.get("scan.smooth")
        if call.stage.name == "measure":  # which did not name it
            before["measurements.refinement"] = call.values["measurements.refinement"]
    return all(before.get(key) == value for key, value in leaves(now["values"]).items())


def _fingerprint(call: Call) -> str:
    """Return what changes when one of the user's files does, even to an earlier date."""
    marks = []
    for key in call.stage.user_files:
        if given := call.values.get(key):
            paths = filter(Path.is_file, _files_named(key, given, call))
            marks += [(p.name, p.stat().st_size, p.stat().st_mtime_ns) for p in paths]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]


def _files_named(key: str, given: str, call: Call) -> list[Path]:
    if key == "inversion.method":
        return Method.named(given).files()
    if key != "scan.path":
        return [located(given)]
    from voidwave.scan.readers import files_of_scan, sidecars

    paths = files_of_scan(located(given))
    if not call.values.get("scan.voxel_size.x"):
        paths += filter(sidecars.read_sidecar, sidecars.sidecars_of(located(given)))
    return paths
