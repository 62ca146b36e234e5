"""Laws, couplings and frames, as MFMC, BRAIN, Evident's .nde and bare traces state them."""

import json
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import h5py
import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rays import FREQUENCY, SHEAR, SPEED, STEP, WATER, WEDGE, by_laws, found, write_mfmc
from referencing import Registry, Resource
from test_arrays import brain, matrix, read, replaced

from voidwave.errors import InputError

BARE = {"pitch": 1e-3, "sampling": 5e7}


def setup_of(scene, beams, shape, skew=90.0):
    """Return the Setup of a capture whose array's middle is at v = 5 mm."""
    half, angle = scene.x[-1], np.radians(scene.degrees)
    mount = {"id": 1, "wedgeAngle": scene.degrees, "primaryOffset": -0.03, "secondaryOffset": 0.0}
    mount["tertiaryOffset"] = scene.height - half * np.sin(angle)
    body = {"width": 0.03, "height": 0.03, "length": 0.06, "mountingLocations": [mount]}
    placing = {"specimenId": 2, "surfaceId": 0, "uCoordinateOffset": 0.0, "skewAngle": skew}
    placing["vCoordinateOffset"] = 5e-3 - np.sign(180 - skew) * (half * np.cos(angle) - 0.03)
    axis = {"elementGap": 1e-4, "elementLength": scene.pitch - 1e-4, "referencePoint": 0.0}
    pins = {"acquisitionUnitId": 0, "connectorName": "PA", "secondaryIndex": 0}
    linear = {
        "centralFrequency": FREQUENCY,
        "elements": [
            {"id": n + 100, "pinId": n, "primaryIndex": n, **pins} for n in range(scene.count)
        ],
        "primaryAxis": axis | {"elementQuantity": scene.count},
        "secondaryAxis": axis | {"elementQuantity": 1},
    }
    speeds = {"longitudinalWave": SPEED, "transversalVerticalWave": SHEAR}
    material = {"name": "Steel"} | {name: {"nominalVelocity": own} for name, own in speeds.items()}
    plate = {"thickness": 0.02, "surfaces": [{"id": 0, "name": "Top"}], "material": material}
    dataset = {
        "id": 0,
        "dataTransformations": [{"processId": 0}],
        "storageMode": "Independent",
        "dataClass": "AScanAmplitude",
        "dataValue": {
            "min": -32767,
            "max": 32767,
            "unitMin": -100,
            "unitMax": 100,
            "unit": "Percent",
        },
        "path": "/Public/Groups/0/Datasets/0-AScanAmplitude",
        "dimensions": [
            {"axis": "UCoordinate", "quantity": shape[0], "resolution": 1e-3, "offset": 0.01},
            {"axis": "StackedAScan", "quantity": shape[1], "resolution": STEP},
        ],
    }
    capture = {
        "acquisitionPattern": "FMC" if len(beams[0]["pulsers"]) == 1 else "PWI",
        "waveforms": [{"id": 0, "pulse": {"width": 1e-7, "voltage": 40.0, "polarity": "Bipolar"}}],
        "digitizingFrequency": 1 / STEP,
        "pulserFrequency": FREQUENCY,
        "beams": beams,
    }
    held = {"wedgeId": 3, "mountingLocationId": 1, "orientation": "Normal"}
    wedge = {
        "id": 3,
        "model": "W",
        "angleBeamWedge": body | {"longitudinalVelocity": scene.coupling},
    }
    process = {"id": 0, "implementation": "Hardware", "inputs": [], "dataMappingId": 0}
    process["outputs"] = [{"id": 0, "datasetId": 0, "dataClass": "AScanAmplitude"}]
    return {
        "$schema": "./Setup-Schema-4.2.0.json",
        "version": "4.2.0",
        "scenario": "General Weld",
        "groups": [
            {
                "id": 0,
                "datasets": [dataset],
                "processes": [process | {"ultrasonicMatrixCapture": capture}],
            }
        ],
        "probes": [{"id": 7, "phasedArrayLinear": linear, "wedgeAssociation": held}],
        "wedges": [wedge | {"positioning": placing}],
        "specimens": [{"id": 2, "plateGeometry": plate}],
    }


def write_nde(scene, frames, delays=None, skew=90.0, change=None):
    """`frames` is ``(frame, firing, receiver, sample)``. Odd receivers start a sample later."""
    frames = np.int16(np.multiply(frames, 3e4 / np.abs(frames).max()))
    (firings, count, samples), element = frames.shape[1:], {"probeId": 7}
    beams = [
        {
            "id": firing,
            "pulsers": [
                element | {"id": n, "elementId": n + 100, "waveformId": 0} | delay
                for n, delay in (
                    [(firing, {})]
                    if delays is None
                    else enumerate({"delay": own} for own in delays[firing].tolist())
                )
            ],
            "receivers": [
                element
                | {"id": n, "elementId": n + 100}
                | {"ascanStart": n % 2 * STEP, "ascanLength": (samples - n % 2) * STEP}
                for n in range(count)
            ],
        }
        for firing in range(firings)
    ]
    rows = frames[
        :, np.broadcast_to(np.arange(samples) >= np.c_[np.arange(count) % 2], frames.shape[1:])
    ]
    setup = setup_of(scene, beams, rows.shape, skew)
    if change:
        change(setup)
    with h5py.File("a.nde", "w") as file:
        file["Public/Setup"] = np.bytes_(json.dumps(setup))
        file["Public/Groups/0/Datasets/0-AScanAmplitude"] = rows
    return setup, frames


@pytest.mark.parametrize("degrees", [None, [45, 55]])
def test_our_nde_files_are_as_the_makers_schema_has_them(here, shared_data, degrees):
    scene = replace(WEDGE, count=4)
    traces = np.ones((1, len(degrees or scene.x), 4, 20))
    setup = write_nde(scene, traces, degrees and scene.delays(degrees))[0]
    schema = json.loads((shared_data / "nde/Setup-Schema-4.2.0.json").read_text())
    # One of its definitions is named id, which would be taken for an address.
    known = Registry().with_resource("urn:setup", Resource.opaque(schema))
    validator = jsonschema.Draft4Validator({"$ref": "urn:setup"}, registry=known)
    validator.validate(setup)
    capture = setup["groups"][0]["processes"][0]["ultrasonicMatrixCapture"]
    capture["beams"][0]["receivers"][0]["ascanStart"] = "soon"
    assert not validator.is_valid(setup)


@pytest.mark.parametrize(("degrees", "skew"), [(None, 270.0), ([45, 52, 60], 90.0)])
def test_an_nde_file_needs_no_more_than_its_path(here, degrees, skew):
    scene = replace(WEDGE, count=20, pitch=0.45e-3, end=34e-6)
    traces, delays = scene.matrix({22 + 11j: 0.2}), degrees and scene.delays(degrees)
    write_nde(scene, [by_laws(traces, delays) if degrees else traces], delays, skew)
    tops, metrics = found("a.nde", thickness=None)
    way = np.sign(180 - skew)
    assert tops == pytest.approx([5 + 22 * way + 11j], abs=0.4)
    assert metrics["coupling"]["angle_deg"] == pytest.approx(36 * way, abs=0.2)


def test_an_ndes_frames_are_a_scan_without_those_that_have_no_signals(here):
    def add_status(setup):
        flags = {"dataClass": "AScanStatus", "path": "/status", "dataValue": {"hasData": 1}}
        setup["groups"][0]["datasets"].append(flags)

    traces = np.random.default_rng(0).normal(size=(4, 4, 4, 20))
    frames = write_nde(replace(WATER, count=4), traces, change=add_status)[1]
    with h5py.File("a.nde", "r+") as file:
        file["status"] = np.uint8([0, 1, 2, 3])
    recording, shots = read("a.nde")
    assert recording.frames == pytest.approx({2: 0.011j, 4: 0.013j})
    np.testing.assert_array_equal(shots[..., 1:], frames[1, ..., 1:])
    with pytest.raises(InputError, match="no signals in frame 3"):
        read("a.nde", frame=3)


def test_the_makers_own_template_is_read(here, shared_data):
    setup = json.loads((shared_data / "nde/setup_fmc.json").read_text())
    capture = setup["groups"][0]["processes"][0]["ultrasonicMatrixCapture"]
    capture["beams"] = capture["beams"][:2]
    with h5py.File("a.nde", "w") as file:
        file["Public/Setup"] = json.dumps(setup)
        file[setup["groups"][0]["datasets"][0]["path"]] = np.ones((1, 2 * 64 * 4992), np.int16)
    recording = read("a.nde")[0]
    assert (recording.samples, recording.shot_count, recording.coupling) == (4992, 2, {})
    assert (recording.speed, recording.sensors[-1, 2]) == pytest.approx((5902, 63 * 0.5e-3))


def test_a_real_nde_file_is_refused_as_rectified(shared_data):
    with pytest.raises(InputError, match=r"rectified.*version 3\.1"):
        read(shared_data / "nde/Plate_Escan.nde")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda s: s["groups"][0].update(processes=[{"a": {"rectification": "Full"}}]),
            "rectified",
        ),
        (
            lambda s: s["groups"][0].update(processes=[{"a": {"rectification": "None"}}]),
            "elementary",
        ),
        (lambda s: s["wedges"][0]["positioning"].update(skewAngle=45), "skewed"),
        (lambda s: s["probes"][0].pop("phasedArrayLinear"), "no array"),
        (lambda s: s.pop("wedges"), "lacks 'wedges'"),
        (
            lambda s: s["groups"][0]["processes"][0]["ultrasonicMatrixCapture"]["beams"].pop(),
            "lists 12",
        ),
    ],
)
def test_an_nde_file_that_cannot_be_used_says_why(here, change, message):
    write_nde(replace(WEDGE, count=4), np.ones((1, 4, 4, 20)), change=change)
    with pytest.raises(InputError, match=message):
        read("a.nde")


def test_a_pipe_and_a_welds_cap_are_doubted_by_name(here):
    def change(setup):
        own = setup["specimens"][0]
        own.update(
            pipeGeometry=own.pop("plateGeometry"), weldGeometry={"upperCap": {"height": 2e-3}}
        )

    write_nde(WATER, [WATER.matrix()], change=change)
    metrics = found("a.nde")[1]
    assert metrics["trust"] == "doubtful"
    assert ["curved surface" in metrics["doubts"][0], "cap" in metrics["doubts"][1]] == [True] * 2


@pytest.mark.parametrize("name", ["a.opd", "a.UVData", "a.m2k/"])
def test_a_makers_closed_format_is_told_what_to_export(here, name):
    Path(name).mkdir() if name.endswith("/") else Path(name).write_bytes(b"\1" * 99)
    with pytest.raises(InputError, match=r"closed format of .*Export"):
        read(name)


@settings(max_examples=40)
@given(st.permutations(range(4)), st.integers(1, 3), st.sampled_from([1, 5]), st.booleans())
def test_bare_plane_waves_and_lines_in_any_order(tmp_path_factory, order, firings, frames, is_line):
    path, firings = tmp_path_factory.getbasetemp() / "a.npy", 1 if is_line else firings
    traces = np.random.default_rng(0).normal(size=(frames, firings, 7, 30))
    np.save(path, traces.transpose(order))
    kind = {"pulse_echo": True} if is_line else {"plane_waves": [0, 30, -30][:firings]}
    recording, shots = read(path, **BARE, **kind, frame=frames, elements=7)
    np.testing.assert_array_equal([np.einsum("iit->it", shots)] if is_line else shots, traces[-1])
    if firings > 1:
        assert recording.firings.delays[1] == pytest.approx(np.arange(7) * 0.5e-3 / 6000)


@pytest.mark.parametrize("is_half", [False, True])
def test_as_many_frames_as_elements_are_told_apart_by_reciprocity(here, is_half):
    drawn = np.random.default_rng(0).normal(size=(6, 6, 6, 40))
    traces = (drawn + drawn.swapaxes(1, 2)) * (np.tri(6)[..., None] if is_half else 1)
    for order in permutations(range(4)):
        np.save("a.npy", traces.transpose(order))
        shots = read("a.npy", **BARE, frame=2)[1]
        assert np.allclose(shots, traces[1]) or np.allclose(shots.swapaxes(0, 1), traces[1])
    np.save("a.npy", drawn)
    with pytest.raises(InputError, match="as many frames as elements"):
        read("a.npy", **BARE, frame=2)


@pytest.mark.parametrize("is_matlabs", [False, True])
def test_as_many_plane_waves_as_elements_are_read_in_the_usual_order(here, caplog, is_matlabs):
    traces = np.random.default_rng(0).normal(size=(4, 4, 4, 30))
    np.save("a.npy", traces.T if is_matlabs else traces)
    np.testing.assert_array_equal(
        read("a.npy", **BARE, plane_waves=[0, 5, 9, 12], frame=2)[1], traces[1]
    )
    assert "equally long axes" in caplog.text


def test_an_ambiguous_shape_of_plane_waves_asks_for_the_elements(here):
    np.save("a.npy", np.random.default_rng(0).normal(size=(5, 7, 30)))
    with pytest.raises(InputError, match=r"Set measurements\.array\.elements"):
        read("a.npy", **BARE, plane_waves=[0], step="1 mm")
    assert len(read("a.npy", **BARE, plane_waves=[0], step="1 mm", elements=7)[0].frames) == 5


def test_brain_with_all_elements_fired_together_or_lifted_off_the_part(here):
    traces = matrix(4, 20)
    rows = {"time_data": traces[0].T, "tx": np.ones(4), "rx": np.arange(4) + 1}
    brain("a.mat", traces, **rows, location={"standoff": 0.02})
    recording, shots = read("a.mat")
    np.testing.assert_array_equal(shots, traces[:1])
    assert (recording.firings.weights.tolist(), recording.coupling) == ([[1] * 4], {"height": 0.02})
    brain("a.mat", traces, el_zc=-0.02 - 0.35e-3 * (np.arange(4) - 1.5))
    assert read("a.mat")[0].coupling == pytest.approx({"height": 0.02, "angle": np.arctan(0.5)})
    with pytest.raises(InputError, match=r"Give measurements\.array\.coupling\.speed"):
        found("a.mat")


def test_mfmc_with_a_wedge_and_with_one_element_that_moves(here):
    traces = np.random.default_rng(0).normal(size=(5, 1, 20))
    write_mfmc("a.mfmc", replace(WEDGE, count=2), traces[:, [0] * 4], step=1e-3)
    stated = {"speed": 2330, "height": 12e-3, "angle": np.radians(36)}
    recording = read("a.mfmc")[0]
    assert (recording.coupling, recording.frames[3]) == (
        pytest.approx(stated),
        pytest.approx(2e-3j),
    )
    write_mfmc("a.mfmc", replace(WATER, count=1), traces, step=1e-3)
    recording, shots = read("a.mfmc")
    np.testing.assert_allclose(np.einsum("iit->it", shots), traces[:, 0], 1e-6)
    assert recording.sensors[:, 2] == pytest.approx(1e-3 * np.arange(5))


def test_mfmc_laws_keep_their_weights_and_count_from_the_first_delay(here):
    scene, law = replace(WATER, count=3), ([0, 2], [-1e-7, 2e-7])
    traces = np.random.default_rng(0).normal(size=(1, 3, 20))
    write_mfmc("a.mfmc", scene, traces, [law] * 3, [([n], [0]) for n in range(3)])
    with h5py.File("a.mfmc", "r+") as file:
        file["SEQUENCE<1>/TRANSMIT_LAW0/WEIGHTING"] = [1, -0.5]
    recording = read("a.mfmc")[0]
    assert recording.firings.weights.tolist() == [[1, 0, -0.5]]
    assert (recording.firings.delays[0, 2], recording.t0) == pytest.approx((3e-7, 1e-7))
    with h5py.File("a.mfmc", "r+") as file:
        replaced(file["SEQUENCE<1>/TRANSMIT_LAW0"], "DELAY", [0.0])
    with pytest.raises(InputError, match="unlike lengths"):
        read("a.mfmc")
