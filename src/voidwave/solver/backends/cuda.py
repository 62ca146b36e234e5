"""The cuda backend: the kernels of kernels/cuda, launched through CuPy.

This has never run on a GPU. The tests run it, and its kernels, on the host.
"""

import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from voidwave.solver.backends.base import Backend, BackendUnavailableError, State, Task
from voidwave.solver.backends.cuda_kernels import Variant, kernel_source
from voidwave.solver.equation import WALL

DEVICES = Path("/dev")
OLDEST_FOR_CUDA_13 = (7, 5)

THREADS = 256
"""Of a block; sweep.cu has the same."""

MOST_BLOCKS = 2**31 - 1
ENOUGH_BLOCKS = 2048
"""To fill a large GPU a few times over; columns are cut short until there are as many."""

LONGEST_MARCH = 32
FEWEST_GRAPH_STEPS = 36
LAUNCH_BOUND_CELLS = 30_000_000
"""Above this a step takes far longer than its launches, and a graph gains nothing."""


def load_cupy() -> ModuleType:
    """Return CuPy if there is a device for it."""
    try:
        import cupy
    except ImportError as error:
        # CuPy wraps the cause of a broken install in a page of advice.
        cause = _one_line(str(error).rpartition("Original error:")[2])
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        raise BackendUnavailableError(
            "CuPy is not installed. Install voidwave's [cuda] extra, as in pip install '.[cuda]', "
            "or use the cpu backend."
            if missing
            else f"CuPy is installed but does not load ({cause}). Check that only one CuPy is "
            "installed, and that it matches the driver's CUDA version; or use the cpu backend."
        ) from None
    try:
        cause = "" if cupy.cuda.runtime.getDeviceCount() else "no device is visible"
    except RuntimeError as error:  # CuPy's CUDARuntimeError is one
        cause = _one_line(error)
    if re.search("(?i)insufficient", cause):
        raise BackendUnavailableError(
            f"there is no usable GPU ({cause}). The NVIDIA driver is missing, or too old for this "
            "CuPy: CUDA 13 needs driver 580. With an older one, install the [cuda12] extra in "
            "place of [cuda]; or use the cpu backend."
        )
    if cause:
        raise BackendUnavailableError(
            f"there is no usable GPU ({cause}). Check the NVIDIA driver and CUDA_VISIBLE_DEVICES, "
            "or use the cpu backend."
        )
    return cupy  # type: ignore[no-any-return]


def gpu_memories() -> list[int]:
    """Return the total memory of each visible GPU, without occupying any."""
    runtime = load_cupy().cuda.runtime
    return [
        runtime.getDeviceProperties(i)["totalGlobalMem"] for i in range(runtime.getDeviceCount())
    ]


def gpu_is_there() -> bool:
    """Whether this machine has an NVIDIA card that is not hidden, working or not."""
    return os.environ.get("CUDA_VISIBLE_DEVICES") != "" and any(DEVICES.glob("nvidia[0-9]*"))


def _one_line(error: Exception | str) -> str:
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0][:160].rstrip(".") if lines else type(error).__name__


@dataclass(frozen=True)
class _Launch:
    """A kernel and all its arguments but those that change with the step."""

    kernel: Any
    blocks: int
    leading: tuple[Any, ...]
    trailing: tuple[Any, ...]


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, choose: Callable[[list[str]], int] | None = None) -> None:
        """`choose` picks among the devices' bus addresses; by default the current one is used."""
        self.xp = cupy = load_cupy()
        self._modules: dict[Variant, Any] = {}
        try:
            if choose:
                devices = map(cupy.cuda.Device, range(cupy.cuda.runtime.getDeviceCount()))
                cupy.cuda.Device(choose([device.pci_bus_id for device in devices])).use()
            self._stream = cupy.cuda.Stream()  # the default stream cannot be captured
            self._probe()
        except (
            RuntimeError,
            OSError,
            ImportError,
            MemoryError,
            cupy.cuda.compiler.CompileException,
        ) as error:
            advice = "Check that the [cuda] extra is installed, and matches the driver's version"
            with suppress(RuntimeError):
                card = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
                if (card["major"], card["minor"]) < OLDEST_FOR_CUDA_13:
                    advice = "A card this old needs the [cuda12] extra in place of [cuda]"
            raise BackendUnavailableError(
                f"the GPU cannot run voidwave's kernels ({_one_line(error)}). {advice}, or use the "
                "cpu backend."
            ) from None

    def describe(self) -> str:
        runtime = self.xp.cuda.runtime
        name = runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
        return f"cuda ({name}, CuPy {self.xp.__version__})"

    def free_bytes(self) -> int:
        # What the pool cannot give back is in split blocks, and of no use for a field.
        self.xp.get_default_memory_pool().free_all_blocks()
        return int(self.xp.cuda.runtime.memGetInfo()[0])

    def may_hold(self, size: int) -> bool:
        # The pool holds the last update's fields, and gives them back by itself when it must.
        pooled = self.xp.get_default_memory_pool().free_bytes()
        return bool(size <= pooled + self.xp.cuda.runtime.memGetInfo()[0])

    def sweep(self, state: State, task: Task) -> None:
        module, steps, stream = self._module(Variant.of(state)), len(task.weights), self._stream
        launches = _launches(module, state, task)
        clock = self.xp.zeros(1, dtype=np.int64)
        tables = (state.sum, task.weights, task.reach, clock)

        def enqueue(count: int) -> None:
            for offset in range(count):
                levels = (state.current, state.previous)[:: -1 if offset % 2 else 1]
                for launch in launches:
                    arguments = (
                        *launch.leading,
                        *levels,
                        *tables,
                        np.int64(offset),
                        *launch.trailing,
                    )
                    launch.kernel((launch.blocks,), (THREADS,), arguments)

        stream.wait_event(self.xp.cuda.get_current_stream().record())
        with stream:
            if steps >= FEWEST_GRAPH_STEPS and state.layout.size < LAUNCH_BOUND_CELLS:
                # Even, so that the levels are back in place; this long, to launch least in all.
                length = 2 * round(math.sqrt(steps) / 2)
                stream.begin_capture()
                try:
                    enqueue(length)
                    module.get_function("tick")((1,), (1,), (clock, np.int64(length)))
                finally:
                    graph = stream.end_capture()
                for _ in range(steps // length):
                    graph.launch(stream)
                steps %= length
            enqueue(steps)
        stream.synchronize()

    def _module(self, variant: Variant) -> Any:
        if variant not in self._modules:
            self._modules[variant] = self.xp.RawModule(
                code=kernel_source(variant.equation), options=variant.options
            )
        return self._modules[variant]

    def _probe(self) -> None:
        """Run a kernel of ours, one of CuPy's and one of cuBLAS: any of them may be missing."""
        clock = self.xp.zeros(1, dtype=np.int64)
        tick = self._module(Variant(3, False, False, True, False)).get_function("tick")
        tick((1,), (1,), (clock, np.int64(2)))
        ones = self.xp.zeros((2, 2), dtype=np.float32) + 1
        if int((clock + 1).sum()) != 3 or float((ones @ ones).sum()) != 8:
            raise RuntimeError("a test kernel gave a wrong result")


def _launches(module: Any, state: State, task: Task) -> list[_Launch]:
    """Return the kernels of one step, in order."""
    layout, real = state.layout, state.current.dtype.type
    count_a, count_x = layout.line_counts[0], layout.shape[-1]
    count_b, tile_x = (layout.shape[1], 32) if layout.dimensions == 3 else (1, THREADS)
    counts = _indices(count_a, count_b, count_x)
    where = _indices(layout.size, layout.origin, *layout.line_strides[:2])
    terms = tuple(map(real, state.equation.terms))
    wanted = (state.wanted, np.int64(state.wanted.size))

    def launch(name: str, blocks: int, trailing: tuple[Any, ...], *leading: Any) -> _Launch:
        return _Launch(module.get_function(name), min(blocks, MOST_BLOCKS), leading, trailing)

    columns = -(-count_x // tile_x) * -(-count_b // (THREADS // tile_x))
    march = max(1, min(columns * count_a // ENOUGH_BLOCKS, LONGEST_MARCH))
    blocks = columns * -(-count_a // march)
    if state.equation.staggered:
        sizes = (*counts, *where, np.int64(march), *terms)
        launches, kinetic = [launch("stencil", blocks, sizes, state.resistance)], real(0)
        if state.sum.size:
            sizes = (*sizes, task.summed, np.int64(task.backwards), *wanted)
            launches.insert(0, launch("add_sensitivity", blocks, sizes, state.resistance))
    else:
        wall, kinetic = real(WALL[state.current.dtype]), terms[-1]
        sizes = (*counts, *where[1:], np.int64(march), wall, *terms, *wanted)
        launches = [launch("stencil", blocks, sizes, state.resistance)]

    drive, reading, target = task.drive, task.reading, task.target
    driven, sensors = len(drive.cells), task.traces.shape[1]
    if driven or sensors:
        driving = (drive.cells, drive.starts, drive.columns, drive.values, task.signals)
        hearing = (reading.cells, reading.starts, reading.columns, reading.values, task.traces)
        counts = _indices(driven, task.signals.shape[1])
        trailing = (*where, kinetic, *driving, *counts, *hearing, np.int64(sensors))
        launches.append(launch("transducers", -(-max(driven, sensors) // THREADS), trailing))
    if cells := len(target.cells):
        trailing = (
            *where,
            kinetic,
            target.cells,
            target.feedback,
            target.energy,
            np.int64(cells),
        )
        launches.append(launch("target", -(-cells // THREADS), trailing))
    return launches


def _indices(*values: int) -> tuple[np.int64, ...]:
    return tuple(map(np.int64, values))
