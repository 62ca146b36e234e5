"""Which GPU a job takes, and what it says when it takes none."""

import errno
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from voidwave.machine.workers import _claim
from voidwave.solver.backends import cuda, open_backend
from voidwave.solver.backends.base import BackendUnavailableError
from voidwave.solver.team import Team

BUS = "0000:3B:00.0"


def test_like_nodes_and_the_slices_of_a_card_do_not_lock_each_other_out(emulated, monkeypatch):
    pair = SimpleNamespace(rank=0, size=2)  # which fails, where one alone would wait
    with ExitStack() as locks:
        for host, visible in (("a", "0"), ("b", "0"), ("a", "MIG-1f"), ("a", "MIG-2e")):
            monkeypatch.setattr("socket.gethostname", lambda host=host: host)
            monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
            assert _claim([BUS], pair, locks) == 0


def test_ranks_part_where_the_file_system_has_no_locks(emulated, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with ExitStack() as locks:
        teams = [SimpleNamespace(rank=rank, size=2) for rank in range(2)]
        assert [_claim([BUS, "0000:AF:00.0"], team, locks) for team in teams] == [0, 1]
        assert _claim([BUS], Team(), locks) == 0


def test_auto_says_why_it_passes_over_an_old_card(emulated, here, monkeypatch, caplog):
    def reject(_):
        raise emulated.cuda.compiler.CompileException("invalid value for --gpu-architecture")

    monkeypatch.setattr(cuda.CudaBackend, "_probe", reject)
    monkeypatch.setattr(
        emulated.cuda.runtime, "getDeviceProperties", lambda _: {"major": 7, "minor": 0}
    )
    monkeypatch.setattr(cuda, "DEVICES", here)
    assert (open_backend("auto").name, caplog.text) == ("cpu", "")
    (here / "nvidia0").touch()
    assert open_backend("auto").name == "cpu"
    assert "needs the [cuda12] extra" in caplog.text


def test_a_broken_cupy_gives_its_cause_and_no_advice_to_install_it(here, monkeypatch):
    text = "\n===\nFailed to import CuPy.\n\nOriginal error:\n  ImportError: libcudart.so.13\n===\n"
    (here / "cupy.py").write_text(f"raise ImportError({text!r})")
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.syspath_prepend(here)
    with pytest.raises(BackendUnavailableError, match=r"does not load \(ImportError: libcudart"):
        cuda.load_cupy()
