import contextlib
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from runs import prepared

from voidwave.config.load import dotted_keys, load_settings
from voidwave.config.units import parse_quantity, show
from voidwave.errors import InputError

TEXT = (
    "name: prüfung 1\nscan:\n  path: Scans é/a b.tif\n  voxel_size: 25 µm\ngrid: {spacing: 1e-4}\n"
)


def loaded(folder, content):
    path = folder / "my.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings([path])


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    settings = loaded(tmp_path, TEXT.replace("\n", ending).encode(encoding))
    assert (settings.name, settings.scan.path) == ("prüfung 1", "Scans é/a b.tif")
    assert (settings.scan.voxel_size.zyx, settings.spacing) == ((25e-6,) * 3, 1e-4)


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        ("Hz", 2e6, [2e6, "2e6", "2MHz", "2 MHz", "2000 kHz", "2 mhz", "2,0 MHz", "2\u00a0MHz"]),
        (
            "m",
            1e-4,
            ["0.1 mm", "0,1 mm", ".1mm", "100 um", "100 µm", "100 μm", "100 micron", "0.1 MM"],
        ),
        ("s", 33e-6, ["33 us", "33µs", "0.033 ms", "33 usec"]),
        ("kg/m^3", 2700, ["2700", "2.7 g/cm3", "2.7 g/cm³", "2700 kg/m^3"]),
        ("m/s", 6000, ["6 km/s", "6 mm/us", "6000 m/s"]),
        ("", 0.01, ["1%", "1 %", "0,01", "1e-2"]),
    ],
)
def test_quantities_as_people_type_them(unit, value, spellings):
    assert [parse_quantity(each, unit) for each in spellings] == pytest.approx(
        [value] * len(spellings)
    )


@given(st.floats(1e-9, 1e4), st.sampled_from(["m", "s", "Hz"]))
def test_advice_is_rounded_the_safe_way(value, unit):
    down, up = (parse_quantity(show(value, unit, way), unit) for way in ("down", "up"))
    assert 0.98 * value < down <= value * (1 + 1e-8)
    assert value * (1 - 1e-8) <= up < 1.02 * value


def test_defaults_are_neutral_and_names_stay_text(tmp_path):
    settings = loaded(
        tmp_path, "name: 010\nscan:\nacquisition: {frequency: 2 MHz, sources: {grid: [1, 3]}}"
    )
    assert (settings.name, settings.scan.threshold, settings.scan.voxel_size) == ("010", None, None)
    assert (settings.spacing, settings.acquisition.sources.faces) == (
        pytest.approx(2e-4),
        ("bottom",),
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "scan: {treshold: 5}",
            r"scan\.treshold is not a setting\. Did you mean scan\.threshold\?",
        ),
        ("frequency: 2 MHz", r"Did you mean acquisition\.frequency"),
        ("grid:\n  spacing: 1 mm\n  spacing: 2 mm", "line 3: spacing was already given on line 2"),
        ("grid: {spacing: 2 MHz}", r"grid\.spacing: '2 MHz' is not a length"),
        ("grid: {spacing: -1 mm}", r"grid\.spacing is .* must be greater"),
        ("grid: {spacing: 0,1 mm}", "write decimals with a point"),
        ("acquisition:\n  frequency: 1,500 kHz", "may mean 1500 or 1.500"),
        ("scan: {voxel_size: big}", r"scan\.voxel_size: 'big' is not a length"),
        ("scan: {voxel_size: [1, 2, 3]}", "which axis is which"),
        ("scan: a.tif", "scan is a section"),
        ("specimen: {shape: ball}", "'cylinder', 'box' or 'plate'"),
        ("substructures: [3/2]", "not a share of the height"),
        ("inversion: {iterations: 2.5}", "not a whole number"),
        ('name: <b>&"=1+1', "cannot name a folder"),
        ("name: ../up", "cannot name a folder"),
        ("scan:\n\tpath: a", "line 2: YAML does not allow tabs"),
        ('scan: {path: "C:\\scans\\a.tif"}', "single quotes"),
        ("- a list", "is not a config"),
        ("a: " + "[" * 5000, "nested more than 10"),
        ("a: &a [*a]", "nested more than 10"),
        (
            "a: &a [1,1,1,1,1,1,1,1]\n"
            + "".join(
                f"{b}: &{b} [{f'*{a},' * 9}]\n" for a, b in zip("abcde", "bcdef", strict=True)
            ),
            "over 20000 values",
        ),
        ("#" * 300_000, "larger than the limit"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_wrong_config_gets_one_message(tmp_path, content, message):
    with pytest.raises(InputError, match=f"my.yaml.*{message}") as raised:
        loaded(tmp_path, content)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("changes", "message", "cure"),
    [
        (
            {"grid.spacing": "2 mm"},
            "6 cells per wavelength.*1.5 mm or less.*375 kHz",
            {"grid.spacing": "1.5 mm"},
        ),
        ({"grid.time_step": "1 us"}, "unstable.*96.2 ns or less", {"grid.time_step": "96.2 ns"}),
        ({"acquisition.duration": "1 us"}, "4 us or more", {"acquisition.duration": "4 us"}),
        ({"acquisition.duration": ["5 us", "6 us"]}, "2 values for 1 substructures", {}),
        (
            {"substructures": ["1/8"]},
            "0.3 mm or less",
            {"substructures": ["1/8"], "grid.spacing": "0.3 mm"},
        ),
        ({"acquisition.frequency": None}, "acquisition.frequency is missing", {}),
        ({"scan.crop.x": [5, 99]}, r"within \[0, 36\]", {"scan.crop.x": [0, 36]}),
        ({"scan.voxel_size": None}, "does not state its voxel size", {}),
        ({"sweep": {"scan.smooth": [1, 2]}}, "cannot be varied", {}),
        ({"sweep": {"grid.spasing": [1, 2]}}, "Did you mean grid.spacing", {}),
    ],
)
def test_a_set_up_that_cannot_work_gets_the_value_that_would(here, changes, message, cure):
    with pytest.raises(InputError, match=message):
        prepared(changes)
    assert prepared(cure).parts


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12)
    | st.sampled_from(["1 mm", "2 MHz", "1/8", "top", "auto", "1e400", "9**9**9 m", "1/0", "0"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("xyz"), inner),
    max_leaves=5,
)  # fmt: skip


@given(st.sampled_from(list(dotted_keys())), values)
def test_any_value_for_any_key_loads_or_is_refused_cleanly(tmp_path_factory, key, value):
    for name in reversed(key.split(".")):
        value = {name: value}
    with contextlib.suppress(InputError):
        settings = loaded(tmp_path_factory.getbasetemp(), yaml.safe_dump(value))
        assert settings.changed({}) == settings  # jobs get their settings through JSON


@given(st.binary(max_size=60) | st.text("ab:-[]{}&*!#'\"\n\t ,?|>%", max_size=40))
def test_any_bytes_load_or_are_refused_cleanly(tmp_path_factory, content):
    with contextlib.suppress(InputError):
        assert loaded(tmp_path_factory.getbasetemp(), content).name


def test_the_papers_config_has_the_papers_numbers():
    from voidwave.pipeline.preflight import prepare

    folder = Path(__file__).parents[2] / "config" / "paper"
    (case,) = prepare(load_settings([folder / "full.yaml"]), [])
    assert [size.steps for size in case.sizes.values()] == [1300, 2400, 3800, 7200]
    assert [size.shape for size in case.sizes.values()] == [
        (n, 501, 501) for n in (122, 244, 488, 975)
    ]
    assert (case.sizes["1/8"].sources, case.sizes["1/8"].sensors) == (4, 2178)
    designs = [
        load_settings([folder / f"design-{size}.yaml"]).design for size in ("small", "large")
    ]
    assert [(d.shape, d.steps) for d in designs] == [((361, 361), 1800), ((2701, 5401), 17184)]
    assert all(d.time_step < d.longest_step for d in designs)
    assert all(load_settings([path]) for path in folder.glob("*.yaml"))
