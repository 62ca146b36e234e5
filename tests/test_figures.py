"""The 3D figures show each void in its place, with a renderer and without one."""

import json
import os
import shutil
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from runs import VOID_MM, released, run_stages, tiny_run

from voidwave.cli.scores import show_scores
from voidwave.inspection.plate.calibration import read_calibration
from voidwave.pipeline.case import Case
from voidwave.report.outcome import load_outcome
from voidwave.report.rendering import NO_RENDERER, can_render
from voidwave.report.volume.figures import VERDICTS, Figures

FALSE_MM = {"x": 3.0, "y": 12.0, "z": 4.0}


@pytest.fixture(scope="module")
def lopsided(tmp_path_factory):
    """The true void is missed, and there is a false one in another corner."""
    with chdir(folder := tmp_path_factory.mktemp("lopsided")):
        settings = tiny_run(
            {"inversion.iterations": 1}, ["preview", "voxelize", "measure", "invert"]
        )
        with h5py.File("results/tiny/1-1/inversion.h5", "r+") as file:
            file["raw_gamma"][...] = 1
            file["raw_gamma"][3:5, 11:13, 2:4] = 0
        run_stages(settings, "evaluate")
    return folder, settings


@pytest.fixture
def no_renderer(monkeypatch):
    """VTK tries each kind of window in turn, so all are taken away."""
    monkeypatch.setenv("GALLIUM_DRIVER", "none")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", "none.json")
    monkeypatch.delenv("DISPLAY", raising=False)


@pytest.mark.parametrize("renderer", [True, False])
def test_each_void_is_drawn_in_its_place_and_colour(lopsided, request, monkeypatch, renderer):
    if not renderer:
        request.getfixturevalue("no_renderer")
    elif not os.environ.get("CI") and not can_render():
        pytest.skip("needs OpenGL")
    monkeypatch.chdir(lopsided[0])
    roles = ("metrics", "domain", "inversion", "truth", "measurements", "voids", "true_voids")
    paths = {role: Case(lopsided[1]).path(role, "1/1") for role in roles}
    outcome = load_outcome("1/1", paths, 1)
    with Figures([outcome], outcome, paths, None) as figures:
        assert figures.are_rendered == renderer
        figure = figures.verdicts()
    figure.legends.clear()
    for text in list(figure.axes[0].texts) + list(figure.axes[0].lines):
        text.remove()
    figure.savefig("verdicts.png", dpi=figure.dpi)
    pixels = np.asarray(Image.open("verdicts.png").convert("RGB"))[::-1] / 255
    red, _, blue = pixels.transpose(2, 0, 1)
    shown = {"missed": red - blue > 0.25, "false alarms": pixels.max(axis=2) < 0.35}
    assert to_rgb(VERDICTS["missed"])[0] > 0.8 > 0.2 > max(to_rgb(VERDICTS["false alarms"]))
    assert not (blue - red > 0.25).any()
    for where, mm in zip(shown.values(), (VOID_MM, FALSE_MM), strict=True):
        # The viewer stands 22° above the part, and 32° to the right of its -y side.
        right = 0.848 * mm["x"] + 0.530 * mm["y"]
        up = 0.927 * mm["z"] + 0.375 * (0.848 * mm["y"] - 0.530 * mm["x"])
        centre = figure.axes[0].transData.inverted().transform(np.argwhere(where).mean(0)[::-1])
        assert centre == pytest.approx((right, up), abs=0.25)


def test_without_a_renderer_there_is_a_report_and_a_note(here, lopsided, no_renderer, caplog):
    shutil.copytree(lopsided[0], here, dirs_exist_ok=True)
    run_stages(lopsided[1], "report")
    page = Path("results/tiny/report.html").read_text()
    assert page.count("apt install libosmesa6") == caplog.text.count(NO_RENDERER) == 1
    assert page.index("Voids in the reconstruction") < page.index("Probability of detection in")
    assert Path("results/tiny/figures/voids.pdf").stat().st_size > 5000


def test_a_capture_is_pictured_at_once_and_its_indications_end_the_run(here, caplog, capsys):
    caplog.set_level("INFO")
    settings, part = released("plate"), Path("results/plate/1-1")
    run_stages(settings, "calibrate")
    places, image = read_calibration(part / "capture.h5").whole.section(6)
    depths = places[:, 0].imag
    lower = depths > 0.8 * settings.specimen.thickness
    wall = depths[lower][image[lower].sum(axis=1).argmax()]
    assert wall == pytest.approx(settings.specimen.thickness, abs=1.1 * depths[1])
    assert str(part / "tfm.png") in caplog.text
    assert Image.open(part / "tfm.png").width > 600

    run_stages(settings.changed({"sizing.shapes": []}), "size")
    show_scores(part.parent, [Case(settings)])
    told = capsys.readouterr().out
    assert "depth of its top" in told
    assert "voids found" not in told
    assert (
        told.count("its spot is") == json.loads((part / "metrics.json").read_text())["voids"] == 1
    )
