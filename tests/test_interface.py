"""What a release promises to keep: names, flags, keys, and the files of each format version."""

import ast
import dataclasses
import inspect
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer
from runs import dataset, invert_directly, run_stages

import voidwave as vw
from voidwave.api.inverting import History, State
from voidwave.cli.commands import app
from voidwave.config.load import dotted_keys, load_settings
from voidwave.inversion.descent import Descent
from voidwave.paper.files import read_design
from voidwave.pipeline.preflight import prepare
from voidwave.stages.case import LoadedCase
from voidwave.store.hdf5 import FORMAT_VERSION

ROOT = Path(__file__).parents[1]
FIXTURES = Path(__file__).parent / "fixtures"


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def interface():
    """Yield one line for everything public."""
    for name in sorted(set(vw.__all__) - {"__version__"}):
        member = getattr(vw, name)
        yield f"vw.{name}{signature(member)}"
        for own, value in vars(member).items() if inspect.isclass(member) else ():
            if not own.startswith("_"):
                yield f"vw.{name}.{own}{signature(value) if callable(value) else ''}"
    for kind in (LoadedCase, History, State):  # what the public functions hand out
        names = (each.name for each in dataclasses.fields(kind) if not each.name.startswith("_"))
        yield f"{kind.__name__}: {' '.join(names)}"
    tree = ast.parse((ROOT / "src/voidwave/torch.py").read_text())  # PyTorch may not be there
    for each in (each for each in tree.body if getattr(each, "name", "_")[0] != "_"):
        yield f"voidwave.torch.{each.name}({ast.unparse(each.args)})"
    for name, command in typer.main.get_command(app).commands.items():
        if not command.hidden:
            for parameter in [None, *command.params]:
                if not getattr(parameter, "hidden", False):
                    yield f"voidwave {name} {' '.join(parameter.opts) if parameter else ''}".strip()
    yield from (f"config {key}" for key in dotted_keys())


def test_the_public_interface_is_the_pinned_one():
    """Add lines to interface.txt on purpose. Removing or changing one breaks users."""
    assert list(interface()) == (FIXTURES / "interface.txt").read_text().splitlines()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_the_files_of_each_format_version_open(here, version, caplog, monkeypatch):
    caplog.set_level("INFO")
    shutil.copytree(FIXTURES / f"format-{version}", here, dirs_exist_ok=True)
    part = Path("results/tiny/1-1")
    kept = {name: (part / name).read_text() for name in ("metrics.json", "voids.csv")}
    gamma, truth, traces = (
        dataset("checkpoints/000008.0of1.h5", "arrays/solid"),
        dataset("truth.h5"),
        dataset("measurements.h5", "traces"),
    )
    settings = prepare(load_settings([Path("my.yaml")]), [])[0].settings

    run_stages(settings, "evaluate", "report")
    assert (
        json.loads(kept["metrics.json"]).items()
        <= json.loads((part / "metrics.json").read_text()).items()
    )
    assert (part / "voids.csv").read_text().startswith(kept["voids.csv"].partition("\n")[0])
    starts, evaluate = [], Descent.evaluate
    monkeypatch.setattr(
        Descent,
        "evaluate",
        lambda own, at: starts.append(at.arrays["solid"].copy()) or evaluate(own, at),
    )
    invert_directly(settings, resume=True)
    np.testing.assert_allclose(starts[0], gamma, atol=1e-6)
    assert "the checkpoint after update 8 is from an older release" in caplog.text
    run_stages(settings, "voxelize", "measure")
    np.testing.assert_array_equal(dataset("truth.h5"), truth)
    np.testing.assert_allclose(
        dataset("measurements.h5", "traces"), traces, atol=1e-4 * traces.max()
    )
    assert read_design(Path("results/design/amplify/design.h5")).gain_db > 0


LAYERS = [
    "errors",
    "findings",
    "bundle",
    "solver",
    "optimize",
    "config",
    "store",
    "machine",
    "job",
    "scan",
    "traces",
    "echoes",
    "sizing",
    "signals",
    "inversion",
    "evaluate",
    "layout",
    "inspection",
    "report",
    "paper",
    "stages",
    "pipeline",
    "api",
    "torch",
    "cli",
    "__main__",
    "__init__",
]


def test_imports_run_one_way():
    """Each part imports only those before it. The solver and the optimisers stand alone."""
    for path in (package := ROOT / "src/voidwave").rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        allowed = LAYERS[
            LAYERS.index("solver") * (own in ("solver", "optimize")) : LAYERS.index(own) + 1
        ]
        assert set(re.findall(r"from voidwave\.(\w+)", path.read_text())) <= set(allowed), path
