"""The commands that write something to start from."""

import json
import shlex
import shutil
from pathlib import Path

from voidwave.bundle import ROOT
from voidwave.errors import InputError
from voidwave.store.atomic import replacing, write_text

STARTER = {
    "config.yaml": "config/config.yaml",
    "elastic.yaml": "config/elastic.yaml",
    "resources/cement_128.tif": "resources/cement_128.tif",
    "resources/README.md": "resources/README.md",
    "resources/LICENSE": "resources/LICENSE",
}


def write_starter(folder: Path) -> None:
    if (folder / "config.yaml").exists():
        raise InputError(f"{folder / 'config.yaml'} exists. Move it away, or name another folder.")
    for name, source in STARTER.items():
        if not (folder / name).exists():
            with replacing(folder / name) as temporary:
                shutil.copyfile(ROOT / source, temporary)
    there = "" if folder == Path() else f" in {folder}"
    print(f"Wrote config.yaml, elastic.yaml and the example scan{there}. Next{there}: voidwave run")


def write_specimen(kind: str, output: Path, seed: int, voxels: int) -> None:
    from voidwave.config.load import blamed_on
    from voidwave.config.specimen import Synthetic
    from voidwave.scan.synthetic import write_stand_in

    with blamed_on([Path("voidwave specimen")]):
        specimen = Synthetic.model_validate({"kind": kind, "seed": seed, "voxels": voxels})
    if output.exists():
        raise InputError(f"{output} exists. Move it away, or choose another name.")
    write_stand_in(specimen, output)
    print(f"Wrote {output}: a stand-in for the paper's cylinder, 50 mm by 97.3 mm.")


def write_simulated_capture(output: Path, seed: int) -> None:
    from voidwave.signals.capture import HOLES, THICKNESS, simulate_capture, write_capture

    config = output.with_suffix(".yaml")
    if output == config:
        raise InputError(f"{output} would be the config's name. End it in .mfmc.")
    for path in filter(Path.exists, (output, config)):
        raise InputError(f"{path} exists. Move it away, or choose another name.")
    print("Simulating, which takes about half a minute.", flush=True)
    write_capture(output, simulate_capture(HOLES, seed))
    lines = ["name: capture", f"measurements: {{path: {json.dumps(str(output))}}}"]
    lines.append(f"specimen: {{shape: plate, thickness: {THICKNESS * 1e3:g} mm}}\n")
    write_text(config, "\n".join(lines))
    holes = "; ".join(
        "x {:g}, depth {:g}, diameter {:g}".format(*(1e3 * v for v in h)) for h in HOLES
    )
    print(f"Wrote {output}: a simulated capture of a steel plate with holes (in mm: {holes}).")
    print(f"Next: voidwave run {shlex.quote(str(config))}")
