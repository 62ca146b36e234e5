"""The commands that write something to start from."""

import json
import math
import shlex
import shutil
from pathlib import Path

from voidwave.bundle import ROOT
from voidwave.errors import InputError
from voidwave.store.atomic import replacing, write_text

STARTER = {
    "config.yaml": "config/config.yaml",
    "elastic.yaml": "config/elastic.yaml",
    "cad.yaml": "config/cad.yaml",
    "layout.yaml": "config/layout.yaml",
    "resources/hub.stl": "resources/hub.stl",
    "resources/cement_128.tif": "resources/cement_128.tif",
    "resources/README.md": "resources/README.md",
    "resources/LICENSE": "resources/LICENSE",
}
SCRIPTS = ("*.py", "*.yaml")
"""What is copied of examples/."""


def write_starter(folder: Path) -> None:
    if (folder / "config.yaml").exists():
        raise InputError(f"{folder / 'config.yaml'} exists. Move it away, or name another folder.")
    scripts = (f"examples/{p.name}" for each in SCRIPTS for p in (ROOT / "examples").glob(each))
    for name, source in (STARTER | {name: name for name in scripts}).items():
        if not (folder / name).exists():
            with replacing(folder / name) as temporary:
                shutil.copyfile(ROOT / source, temporary)
    there = "" if folder == Path() else f" in {folder}"
    print(
        f"Wrote config.yaml, elastic.yaml, cad.yaml, layout.yaml, their scan and model, and "
        f"examples/{there}. Next{there}: voidwave run"
    )


def write_specimen(kind: str, output: Path, seed: int, voxels: int) -> None:
    from voidwave.config.load import blamed_on
    from voidwave.config.specimen import Synthetic
    from voidwave.scan.synthetic import write_generated

    with blamed_on([Path("voidwave specimen")]):
        specimen = Synthetic.model_validate({"kind": kind, "seed": seed, "voxels": voxels})
    if output.exists():
        raise InputError(f"{output} exists. Move it away, or choose another name.")
    write_generated(specimen, output)
    print(f"Wrote {output}: a generated cylinder of the paper's size, 50 mm by 97.3 mm.")


def write_simulated_capture(output: Path, seed: int, elastic: bool) -> None:
    from voidwave.signals.capture import EXAMPLES, as_recorded, simulate_capture, write_capture

    config = output.with_suffix(".yaml")
    if output == config:
        raise InputError(f"{output} would be the config's name. End it in .mfmc.")
    for path in filter(Path.exists, (output, config)):
        raise InputError(f"{path} exists. Move it away, or choose another name.")
    bench, flaws = EXAMPLES["elastic" if elastic else "scalar"]
    print("Simulating, which takes up to a minute.", flush=True)
    write_capture(output, bench, as_recorded(bench, simulate_capture(bench, flaws), seed))
    lines = ["name: capture", f"measurements: {{path: {json.dumps(str(output))}}}"]
    lines.append(f"specimen: {{shape: plate, thickness: {bench.thickness * 1e3:g} mm}}")
    if not elastic:
        lines.append("sizing: {shapes: []}  # sizes need the echoes of an elastic solid")
    write_text(config, "\n".join(lines) + "\n")
    print(f"Wrote {output}: a simulated capture of a steel plate. It has:")
    for flaw in flaws:
        x, top, height, width = (
            1e3 * v for v in (flaw.top.real, flaw.top.imag, flaw.height, flaw.width)
        )
        tilt = f", tilted by {math.degrees(flaw.tilt):g}°" * bool(flaw.tilt)
        print(
            f"  a {flaw.name} of {height:g} by {width:g} mm{tilt}, "
            f"with its top {top:g} mm deep at x = {x:g} mm"
        )
    print(f"Next: voidwave run {shlex.quote(str(config))}")
