import importlib
import sys
from pathlib import Path

import pytest

from voidwave.solver.backends.base import BackendUnavailableError
from voidwave.solver.backends.cuda import load_cupy

STANDIN = Path(__file__).parent / "standin"


def _cupy_modules():
    return {name: module for name, module in sys.modules.items() if name.split(".")[0] == "cupy"}


@pytest.fixture
def emulated(monkeypatch, tmp_path):
    """The stand-in, as `cupy`, here and in subprocesses."""
    for name in _cupy_modules():
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.syspath_prepend(STANDIN)
    monkeypatch.setenv("PYTHONPATH", str(STANDIN))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # its devices' locks are this test's
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    yield importlib.import_module("cupy")
    for name in _cupy_modules():
        del sys.modules[name]


@pytest.fixture(params=["emulated", pytest.param("device", marks=pytest.mark.gpu)])
def cupy(request):
    """The stand-in, and then the real CuPy if there is a GPU."""
    if request.param == "emulated":
        return request.getfixturevalue("emulated")
    try:
        return load_cupy()
    except BackendUnavailableError as error:
        pytest.skip(str(error))
