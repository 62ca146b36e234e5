"""The kernels and the stand-in against the real CuPy and NVRTC, which need no device."""

import importlib
import importlib.util
import inspect
import io
import re
import sys

import pytest

from voidwave.solver.backends.cuda_kernels import all_variants, kernel_source

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("cupy"), reason="CuPy is not installed"
)


@pytest.mark.parametrize(
    "arch",
    [pytest.param("75", marks=pytest.mark.slow), "80", pytest.param("90", marks=pytest.mark.slow)],
)
def test_every_variant_compiles_and_none_in_3d_spills(arch, monkeypatch):
    from cupy.cuda import compiler

    # CuPy caches this function's result by device, and that alone asks for one.
    uncached = compiler._get_arch_for_options_for_nvrtc.__wrapped__
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", uncached)
    # The other architectures can differ only in their registers, which matter in 3D.
    for variant in (each for each in all_variants() if arch == "80" or each.dimensions == 3):
        # CuPy adds -ftz to a RawModule's options; the last only makes the assembler talk.
        options, log = (*variant.options, "-ftz=true", "--ptxas-options=-v"), io.StringIO()
        cubin, _ = compiler.compile_using_nvrtc(
            kernel_source(variant.equation), options, arch, log_stream=log
        )
        assert cubin.startswith(b"\x7fELF")
        assert "warning" not in log.getvalue()
        spills = re.findall(r"(\d+) bytes spill", log.getvalue())
        assert len(spills) >= 8
        assert variant.dimensions < 3 or set(spills) == {"0"}, variant


def parameters(function):
    """Return names of parameters; for compiled functions, from the first line of the docstring."""
    try:
        names = list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        line = re.match(r"[\w.]+\((.*)\)", (function.__doc__ or "").strip().partition("\n")[0])
        if not line:
            return None
        names = [
            part.partition("=")[0].partition(":")[0].split()[-1]
            for part in line[1].split(",")
            if part
        ]
    return [name for name in names if name != "self"]


def public_members(owner, path):
    for name, member in vars(owner).items():
        ours = getattr(member, "__module__", getattr(member, "__name__", "")).startswith("cupy")
        if not name.startswith("_") and (ours or isinstance(member, property)):
            if name in ("device", "host_values"):  # the tests' own handles
                continue
            yield [*path, name], member
            if inspect.isclass(member) or inspect.ismodule(member):
                yield from public_members(member, [*path, name])


def test_the_stand_in_has_only_cupys_names_and_signatures(request):
    real = importlib.import_module("cupy")
    importlib.import_module("cupy.cuda.compiler")
    members = list(public_members(request.getfixturevalue("emulated"), []))
    assert sys.modules["cupy"] is not real
    compared = 0
    for path, member in members:
        twin = real
        for name in path:
            assert hasattr(twin, name), f"CuPy has no {'.'.join(path)}"
            twin = getattr(twin, name)
        if inspect.isfunction(member) and (theirs := parameters(twin)) is not None:
            position = 0
            for own in inspect.signature(member).parameters.values():
                if own.kind == own.POSITIONAL_OR_KEYWORD and own.name != "self":
                    assert theirs[position] == own.name, ".".join(path)
                    position += 1
                assert own.kind != own.KEYWORD_ONLY or own.name in theirs, ".".join(path)
            compared += 1
    assert len(members) > 45
    assert compared > 20
