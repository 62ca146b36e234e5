"""`voidwave.invert`."""

from dataclasses import replace

import numpy as np
import pytest
from waves import STEEL

import voidwave as vw
from voidwave.evaluate.voids import WEIGHED_COLUMNS

GRID = vw.Grid((40, 50), 0.8e-3)
SENSORS = [(y, x) for y in (0, 32e-3) for x in np.linspace(6e-3, 30e-3, 13)]


def survey(finer=1):
    dt = 8e-8 / finer
    wavelet = vw.sine_burst(5e5, 2, dt, 320 * finer)
    return vw.Survey([(0, 12e-3), (0, 25e-3), (32e-3, 19e-3)], SENSORS, wavelet, dt)


@pytest.fixture(scope="module")
def part():
    """A block with a slanted side and a round void at y = 14, x = 22 mm, on a finer grid."""
    y, x = (np.indices((120, 150)) + 0.5) * 0.8 / 3
    outline = np.clip((39 - y / 6 - x) / (0.8 / 3) + 0.5, 0, 1)
    gamma = np.maximum(outline * (np.hypot(y - 14, x - 22) > 2.5), 1e-5)
    solver = vw.Solver(vw.Grid(gamma.shape, 0.8e-3 / 3), survey(3), STEEL)
    return solver.simulate(gamma)[..., ::3], outline


def test_it_finds_the_void_in_silence_and_leaves_its_input_alone(part, capsys):
    observed, outline = (each.copy() for each in part)
    observed[1, 4] = np.nan
    before = observed.copy()
    result = vw.invert(GRID, survey(), STEEL, observed, outline)
    (void,) = result.voids
    assert tuple(void) == WEIGHED_COLUMNS
    assert [void[k] for k in ("x_mm", "y_mm", "diameter_mm")] == pytest.approx([22, 14, 5], abs=0.5)
    assert (result.gamma[:, :40] < 0.5).sum() == void["cells"]
    assert result.gamma[-1, -1] == pytest.approx(1e-5)
    assert (result.trust, result.fitted) == ("good", {})
    assert result.unexplained < 0.05
    assert capsys.readouterr() == ("", "")
    np.testing.assert_array_equal(observed, before)


def test_evidence_is_the_volume_over_the_scatter_that_noise_gives_it(part):
    """Least squares on the void's own echo has a known standard error. It takes the void's shape
    as known, and weighs all samples alike, so the evidence may be lower, but never higher."""
    observed, outline = part
    solver = vw.Solver(vw.Grid(outline.shape, 0.8e-3 / 3), survey(3), STEEL)
    echo = observed - solver.simulate(np.maximum(outline, 1e-5))[..., ::3]
    noise, evidence = observed.std() * np.random.default_rng(0).normal(size=observed.shape), []
    for level in (1, 2):
        noisy = observed + level * noise
        evidence.append(vw.invert(GRID, survey(), STEEL, noisy, outline, 20).voids[0]["evidence"])
        assert 0.25 < evidence[-1] / (np.linalg.norm(echo) / (level * noise.std())) < 1.2
    assert evidence[0] / evidence[1] == pytest.approx(2, rel=0.3)


def test_voids_that_noise_makes_are_unconfirmed_and_stay_in_the_picture(part):
    outline = part[1]
    solver = vw.Solver(vw.Grid(outline.shape, 0.8e-3 / 3), survey(3), STEEL)
    sound = solver.simulate(np.maximum(outline, 1e-5))[..., ::3]
    noisy = sound + 2 * sound.std() * np.random.default_rng(1).normal(size=sound.shape)
    result = vw.invert(GRID, survey(), STEEL, noisy, outline, 20, threshold=0.8)
    assert result.voids == []
    assert len(result.unconfirmed) > 0
    inside = outline.reshape(40, 3, 50, 3).mean(axis=(1, 3)) >= 0.5
    assert (result.gamma[inside] < 0.8).sum() == sum(r["cells"] for r in result.unconfirmed)


def test_a_baseline_takes_out_a_wrong_outline_and_a_drift(part):
    observed, outline = part
    earlier = vw.DensityScaling(STEEL.density, 0.999 * STEEL.wave_speed)
    solver = vw.Solver(vw.Grid(outline.shape, 0.8e-3 / 3), survey(3), earlier)
    gains = np.exp(0.05 * np.random.default_rng(0).normal(size=(26, 1)))
    baseline = 3 * gains * solver.simulate(np.maximum(outline, 1e-5))[..., ::3]
    wrong = np.pad(outline[:, 1:], [(0, 0), (0, 1)])
    result = vw.invert(GRID, survey(), STEEL, observed, wrong, 20, baseline=baseline)
    (void,) = result.voids
    assert [void["x_mm"], void["y_mm"]] == pytest.approx([22, 14], abs=0.4)
    assert result.trust == "good"
    assert (
        void["evidence"]
        > 2 * vw.invert(GRID, survey(), STEEL, observed, wrong, 20).voids[0]["evidence"]
    )


def test_it_fits_a_speed_and_shows_progress_on_request(part, capsys):
    stated = vw.DensityScaling(STEEL.density, 1.02 * STEEL.wave_speed)
    result = vw.invert(GRID, survey(), stated, *part, 20, ["speed", "pulse"], progress=True)
    assert result.fitted["wave_speed"] == pytest.approx(STEEL.wave_speed, rel=0.004)
    assert "100%  misfit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": np.ones((3, 320, 26))}, r"\(source, sensor, step\), which is \(3, 26, 320\)"),
        ({"observed": np.zeros((3, 26, 320))}, r"observed\[0\] has no signal"),
        ({"observed": np.resize([1, np.nan], (3, 26, 320))}, r"observed\[0, 0\] is partly NaN"),
        ({"baseline": np.ones((3, 25, 320))}, r"baseline has shape \(3, 25, 320\)"),
        ({"outline": np.ones((80, 150))}, "one whole multiple"),
        ({"outline": np.full((40, 50), 255)}, "from 0 to 1"),
        ({"outline": np.zeros((40, 50))}, "no cell"),
        ({"fit": ["sped"]}, "fit is 'sped', but it must be 'speed'"),
        ({"iterations": 0}, "iterations is 0"),
        ({"threshold": 2}, "threshold is 2"),
        ({"material": vw.Acoustic()}, "DensityScaling or Elastic"),
        ({"grid": vw.Grid((8, 10), 4e-3), "outline": None}, "3 cells per wavelength"),
        ({"survey": replace(survey(), wavelet=np.zeros(320))}, "wavelet is flat"),
    ],
)
def test_wrong_input_gets_its_cause(part, change, message):
    given = {"grid": GRID, "survey": survey(), "material": STEEL, "observed": part[0]}
    with pytest.raises(ValueError, match=message):
        vw.invert(**given | {"outline": part[1]} | change)
