"""A run's folder in a script, and a user's method or start in the workflow."""

import json
import pickle
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from runs import (
    COMMAND,
    STAGES,
    copy_release,
    dataset,
    invert_directly,
    prepared,
    run_case,
    run_stages,
    stop_in_phase,
    tiny_run,
    voidwave,
    write_config,
)

import voidwave as vw
from voidwave.config.load import load_settings
from voidwave.config.sweep import variants_of
from voidwave.errors import InputError
from voidwave.inversion.descent import Descent
from voidwave.optimize.loop import Stopped
from voidwave.pipeline import receipts
from voidwave.pipeline.case import Case
from voidwave.store.atomic import read_table

PART, EXAMPLES = Path("results/tiny/1-1"), Path(__file__).parents[2] / "examples"
CYLINDER = {"specimen.shape": "cylinder", "inversion.iterations": 30}
OWN = CYLINDER | {"inversion.method": "mine.py:f", "inversion.iterations": None}
CUBE = "import numpy as np\ndef f(case):\n    g = case.outline.copy(); g[5:9, 4:8, 9:13] = 0\n"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("finished"))
        tiny_run(CYLINDER, STAGES)
    return folder


@pytest.fixture
def run(finished, here):
    shutil.copytree(finished, here, dirs_exist_ok=True)
    return json.loads((PART / "metrics.json").read_text())


def metrics_of(changes, stages=("invert", "evaluate")):
    run_stages(prepared(changes), *stages)
    return json.loads((PART / "metrics.json").read_text())


def test_a_case_needs_no_truth_and_inverts_as_the_workflow_does(run):
    (PART / "truth.h5").unlink()
    case = pickle.loads(pickle.dumps(vw.load(PART)))  # as a worker process would get it
    assert case.outline.shape == case.gamma.shape == case.grid.shape
    assert case.usable.shape == case.observed.shape
    result = vw.invert(case.grid, case.survey, case.material, case.observed, case.outline, 30)
    np.testing.assert_array_equal(result.gamma, case.gamma)
    assert "dice" not in vw.score(case, result)
    (PART / "inversion.h5").unlink()
    assert vw.load(str(PART)).gamma is None
    with pytest.raises(FileNotFoundError, match=r"no substructure's folder.*1-1"):
        vw.load("results/tiny")


@pytest.mark.parametrize("edge", [2, 4])
def test_a_void_that_the_signals_never_asked_for_is_unconfirmed(run, edge, caplog):
    case = vw.load(PART)
    picture = case.gamma.copy()
    picture[3 : 3 + edge, 8 : 8 + edge, 3 : 3 + edge] = 0
    scores = vw.score(case, picture)
    assert (scores["found"], scores["false_alarms"], scores["unconfirmed"]) == (1, 0, 1)
    arrays = case.grid, case.survey, case.material, case.observed, case.outline
    result = vw.invert(*arrays, 1, start=picture)
    assert all(void["x_mm"] > 8 for void in result.voids)
    assert vw.score(case, 1 - case.gamma)["trust"] == "poor"
    assert "is this 1 - gamma?" in caplog.text


def test_a_picture_of_earlier_signals_is_no_part_of_a_case(run, caplog):
    tiny_run(CYLINDER | {"material.wave_speed": 5000})
    case = vw.load(PART)
    assert (case.gamma, case.material.wave_speed) == (None, 5000)
    assert "inversion.h5 is of other signals" in caplog.text


def test_any_picture_is_scored_as_evaluate_does(run):
    before = {path: path.stat().st_mtime_ns for path in Path("results").rglob("?*.*")}
    case, truth = vw.load(PART), dataset("truth.h5")
    assert vw.score(case, case.gamma) == run
    again = vw.score(case, case.gamma * (1 - 1e-6))
    assert again.keys() == run.keys()
    assert [again[key] for key in ("dice", "found", "trust")] == [run["dice"], 1, run["trust"]]
    assert again["unexplained"] == pytest.approx(run["unexplained"], rel=0.2)
    for picture in (truth, np.minimum(truth, case.outline)):  # with the outline, or without
        scores = vw.score(case, picture, threshold=0.50001)
        assert (scores["dice"], scores["found"], scores["false_alarms"]) == (1, 1, 0)
    sound = vw.score(case, np.ones(case.grid.shape, bool))
    assert (sound["dice"], sound["voids"]) == (0, 0)
    assert sound["trust"] != "good"
    assert before == {path: path.stat().st_mtime_ns for path in before}
    with pytest.raises(ValueError, match=r"gamma has shape \(3, 3\)"):
        vw.score(case, np.ones((3, 3)))


@pytest.mark.parametrize("release", ["0.2", "0.3"])
def test_an_older_releases_folders_load_and_score(here, release):
    copy_release(release)
    for path in sorted(Path("results").glob("*/1-1/inversion.h5")):
        case = vw.load(path.parent)
        assert case.gamma.shape == case.grid.shape
        if (path.parent / "truth.h5").exists():
            assert vw.score(case, np.ones(case.grid.shape))["found"] == 0


def test_a_methods_picture_is_assessed_and_reported_like_any_other(run):
    np.save("picture.npy", dataset("inversion.h5", "raw_gamma"))
    Path("mine.py").write_text(
        "import os, numpy as np\n"
        "def f(case):\n"
        "    assert case.gamma is None\n"
        "    picture = np.load('picture.npy'); os.chdir('/'); return picture\n"
    )
    own = metrics_of(OWN, ("invert", "evaluate", "preview", "report"))
    assert (own["recipe"], own["method"], own["work"]) == ("own", "mine.py:f", None)
    assert (own["dice"], own["found"], own["trust"]) == (run["dice"], 1, run["trust"])
    assert own["echoes_explained"] == pytest.approx(run["echoes_explained"], abs=0.05)
    assert "made by mine.py:f" in Path("results/tiny/report.html").read_text()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import voidwave\ndef f(case): voidwave.score(case, case.outline)", "cannot score the"),
        ("def f(case): return case.outline[0]", r"mine.py:f has shape \(16, 16\), and must"),
        (CUBE + "    g[1, 2, 3] = np.nan; return g", r"mine.py:f holds NaN .* at \(1, 2, 3\)"),
        ("def f(case): pass", "mine.py:f must be an array of numbers, not None"),
        ("def f(case): raise SystemExit(0)", "failed with SystemExit"),
        ("def g(): 1 / 0\ndef f(case): g()", r'(?s)ZeroDivisionError.*mine.py", line 2.*line 1'),
        ("import absent\ndef f(case): pass", "No module named 'absent'"),
    ],
)
def test_a_method_that_fails_is_named_and_the_old_result_stays(run, code, message):
    Path("mine.py").write_text(code)
    before = dataset("inversion.h5")
    with pytest.raises(InputError, match=message) as error:
        run_stages(prepared(OWN), "invert")
    assert "stages/method.py" not in str(error.value)
    np.testing.assert_array_equal(dataset("inversion.h5"), before)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inversion.method": "mine.py"}, "names no function"),
        ({"inversion.method": "paper"}, "inversion.recipe"),
        ({"inversion.method": "other.py:f"}, "other.py cannot be read"),
        ({"inversion.method": "mine.py:g"}, "mine.py has no g. It has f"),
        ({"inversion.method": "broken.py:f"}, "broken.py, line 2: SyntaxError"),
        ({"inversion.start": "nothing.h5"}, "inversion.start: nothing.h5: there is no such file"),
        ({"inversion.start": f"{PART}/truth.h5"}, "holds no inversion"),
        ({"inversion.start": f"{PART}/inversion.h5"}, "which this run writes anew"),
        ({"inversion.start": "old.h5", "scan.voxel_size": "1 mm"}, "is of another part: its"),
    ],
)
def test_what_can_be_is_refused_before_any_job_and_without_running_code(run, changes, message):
    Path("mine.py").write_text("open('ran', 'w')\ndef f(case): pass")
    Path("broken.py").write_text("def f(case):\n    return (]")
    shutil.copy(PART / "inversion.h5", "old.h5")
    with pytest.raises(InputError, match=message):
        prepared(changes)
    assert not Path("ran").exists()


def test_a_stop_while_its_picture_is_assessed_does_not_run_a_method_again(run, monkeypatch):
    Path("mine.py").write_text(CUBE + "    open('calls', 'a').write('x'); return g")
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(Descent, "settle", lambda *_: (_ for _ in ()).throw(Stopped))
        run_stages(prepared(OWN), "invert")
    assert metrics_of(OWN)["found"] == 1
    assert Path("calls").read_text() == "x"


def test_a_job_is_out_of_date_once_its_method_or_what_that_imports_is_edited(run):
    Path("mine.py").write_text("import numpy\nfrom lib import tools\nfrom helper import f")
    Path("helper.py").write_text(CUBE + "    return g")
    Path("lib").mkdir()
    Path("lib/tools.py").write_text("from .deep import thing")
    for name in ("unused.py", "lib/deep.py"):
        Path(name).write_text("")

    def receipt(changes=None):
        return receipts.wanted(Case(prepared(OWN | (changes or {}))).call("invert", "1/1"))

    for name in ("unused.py", "helper.py", "lib/deep.py", "mine.py"):
        before = receipt()
        Path(name).write_text(Path(name).read_text() + "\n")
        assert (receipt() != before) == (name != "unused.py")
    assert receipt({"inversion.iterations": 7}) == receipt()


def test_methods_whose_names_end_alike_get_folders_of_their_own(here):
    names = [f"{each}/a_rather_long_name.py:reconstruct_it" for each in ("one", "two")]
    config = write_config({"sweep": {"inversion.method": [None, *names]}})
    folders = [each.folder for each in variants_of(load_settings([Path(config)]))]
    assert folders[:2] == ["sweep/default/", "sweep/one-a_rather_long_name-reconstruct_it/"]


def test_a_config_starts_from_its_own_result_and_from_a_coarser_grids(run):
    shutil.copy(PART / "inversion.h5", "own.h5")
    brief = CYLINDER | {"inversion.iterations": 3}
    warm = metrics_of(brief | {"inversion.start": "own.h5"})
    assert warm["work"] <= 3
    assert warm["dice"] > run["dice"] - 0.03 > metrics_of(brief)["dice"]
    finer = brief | {"grid.spacing": "0.6 mm", "inversion.start": "own.h5"}
    assert metrics_of(finer, STAGES)["dice"] > 0.75


@pytest.mark.slow
def test_a_stopped_run_leaves_its_picture_and_ends_with_the_same_film(run, monkeypatch):
    settings, whole = prepared(CYLINDER), dataset("inversion.h5", "film_frames")
    updates = dataset("inversion.h5", "film_updates")
    assert (updates[0], updates[-1]) == (0, run["updates"])
    assert np.nanmax(whole[0]) == 0
    assert np.isnan(whole[0][-1, -1])  # beside the cylinder
    side = whole[-1][: len(dataset("inversion.h5"))]
    darkest = np.unravel_index(np.nanargmax(side), side.shape)
    assert dataset("truth.h5")[darkest[0], 4:12, darkest[1]].min() < 0.5
    assert not (PART / "current.png").exists()

    stop_in_phase(1)
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(Descent, "evaluate", stopping_at(Descent.evaluate, run["updates"] - 2))
        invert_directly(settings, resume=True)
    with Image.open(PART / "current.png") as image:
        assert len(image.getcolors()) > 10
    invert_directly(settings, resume=True)
    np.testing.assert_array_equal(dataset("inversion.h5", "film_frames"), whole)

    run_stages(settings, "preview", "report")
    with Image.open("results/tiny/figures/film.gif") as film:
        assert film.n_frames == len(whole) > 10
    assert "data:image/gif" in Path("results/tiny/report.html").read_text()


def stopping_at(evaluate, updates):
    def stopping(descent, progress):
        if progress.updates == updates:
            raise Stopped
        return evaluate(descent, progress)

    return stopping


@pytest.mark.slow
def test_a_method_can_start_processes_of_its_own(run):
    Path("mine.py").write_text(
        "import multiprocessing\n"
        "def same(outline): return outline\n"
        "def f(case):\n"
        "    with multiprocessing.get_context('spawn').Pool(1) as pool:\n"
        "        return pool.apply_async(same, [case.outline]).get(60)\n"
    )
    assert "it took" in voidwave("invert", write_config(OWN))


@pytest.mark.slow
def test_a_method_runs_once_among_ranks_and_with_a_baseline(here):
    Path("mine.py").write_text(
        CUBE + "    assert case.baseline is not None; open('calls', 'a').write('x'); return g"
    )
    changes = OWN | {"measurements.baseline": "simulated"}
    tiny_run(changes)
    voidwave("invert", write_config(changes | {"solver.ranks": 2}))
    assert Path("calls").read_text() == "x"
    assert metrics_of(changes, ["evaluate"])["found"] == 1
    shutil.copy(PART / "inversion.h5", "cube.h5")
    changes |= {"inversion.method": None, "inversion.start": "cube.h5", "inversion.iterations": 8}
    voidwave("invert", write_config(changes | {"solver.ranks": 2}))
    assert metrics_of(changes, ["evaluate"])["dice"] > 0.8


@pytest.mark.slow
def test_a_plate_takes_a_start_and_a_method(here):
    voidwave("capture", "plate.mfmc")
    folder, config = "results/capture/1-1", Path("plate.yaml").read_text()
    run_case("plate.yaml")
    case, cold = vw.load(folder), json.loads(Path(folder, "metrics.json").read_text())
    assert vw.score(case, case.gamma) == cold
    assert not case.usable.all()
    shutil.copy(f"{folder}/inversion.h5", "old.h5")
    Path("mine.py").write_text("def f(case): return case.gamma")
    for own in ("iterations: 1", "method: 'mine.py:f'"):
        Path("plate.yaml").write_text(f"{config}inversion: {{start: old.h5, {own}}}")
        run_case("plate.yaml", "report", start="invert")
        metrics = json.loads(Path(folder, "metrics.json").read_text())
        assert (metrics["voids"], metrics["trust"]) == (cold["voids"], "good")
        assert metrics["unexplained"] < 1.3 * cold["unexplained"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lbfgs", "misfit_and_prior", "network"])
def test_each_example_script_finds_its_voids(here, monkeypatch, name):
    if name == "network":
        pytest.importorskip("torch")
    monkeypatch.syspath_prepend(EXAMPLES)
    names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    block, found = __import__("block"), names["gamma"] < 0.5
    true = block.true_gamma(block.grid) < 0.5
    assert 2 * (true & found).sum() / (true.sum() + found.sum()) > 0.9
    assert Path(f"{name}.png").exists()


@pytest.mark.slow
def test_the_example_compares_a_method_with_ours_and_an_edit_reruns_it_alone(here):
    voidwave("init")
    voidwave("run", "examples/compare.yaml")
    rows = read_table(Path("results/compare/summary.csv"))
    assert [(row["found"], row["true_voids"]) for row in rows] == [("3", "3")] * 2
    case = vw.load("results/compare/sweep/examples-my_method-reconstruct/1-4")
    assert vw.score(case, case.gamma)["dice"] == pytest.approx(float(rows[1]["dice"]), abs=1e-5)

    Path("examples/my_method.py").write_text("def reconstruct(case):\n    return case.nothing\n")
    done = subprocess.run(
        [*COMMAND, "run", "examples/compare.yaml"], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert 'my_method.py", line 2, in reconstruct' in done.stderr
    assert {line.split()[2] for line in done.stdout.splitlines()} == {
        "examples-my_method-reconstruct"
    }
