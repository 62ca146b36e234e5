"""CUDA source compiled as C++, and launched by loops over blocks and threads."""

import ctypes
import hashlib
import math
import os
import re
import subprocess
from pathlib import Path

import numpy as np

from cupy._arrays import ndarray
from cupy._device import device
from cupy.cuda.compiler import CompileException

MOST_BLOCKS, MOST_THREADS = (2**31 - 1, 65535, 65535), (1024, 1024, 64)
CACHE = Path(__file__).parent / "__pycache__" / "kernels"

PRELUDE = """
#define __global__
#define __launch_bounds__(threads)
static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;
static float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }

template <class T> constexpr int code = 100 * (T(0.5) != 0) + sizeof(T);
template <class T> constexpr int code<T*> = 1000 + code<T>;

template <class... A> int describe(void (*)(A...), int* codes) {
  ((*codes++ = code<A>), ...);
  return sizeof...(A);
}
template <class... A> struct Call {
  template <class... V>
  Call(void (*kernel)(A...), unsigned blocks, unsigned threads, bool backwards, V... values) {
    gridDim.x = blocks, blockDim.x = threads;
    for (unsigned long i = 0, all = (unsigned long)blocks * threads; i < all; ++i) {
      const unsigned long at = backwards ? all - 1 - i : i;
      blockIdx.x = at / threads, threadIdx.x = at % threads;
      kernel(values...);
    }
  }
};
template <class... A>
void run(void (*kernel)(A...), unsigned blocks, unsigned threads, bool backwards, void** slots) {
  Call<A...>{kernel, blocks, threads, backwards, *(A*)*slots++...};  // braces fix the order
}
"""

EXPORTS = """
extern "C" int describe_NAME(int* codes) { return describe(NAME, codes); }
extern "C" void run_NAME(unsigned blocks, unsigned threads, int backwards, void** slots) {
  run(NAME, blocks, threads, backwards, slots);
}
"""


def _code(dtype):
    return 100 * (dtype.kind == "f") + dtype.itemsize


class RawModule:
    def __init__(self, *, code, options=()):
        if not isinstance(code, str) or not isinstance(options, tuple):
            raise TypeError("code must be a string, and options a tuple")
        self._code, self._options, self._library = code, options, None

    def get_function(self, name):
        if self._library is None:
            self._library = self._compile()
        return RawKernel(self._library, name, self._bounds.get(name) or 1024)

    def _compile(self):
        kernels = re.findall(r"__global__ void (__launch_bounds__\(\w+\))?\s*(\w+)\(", self._code)
        threads = re.search(r"THREADS = (\d+)", self._code)
        self._bounds = {name: bound and int(threads[1]) for bound, name in kernels}
        source = PRELUDE + self._code + "".join(EXPORTS.replace("NAME", n) for _, n in kernels)
        flags = [option.replace("--std", "-std") for option in self._options]
        flags += ["-fsanitize=address"] if "libasan" in os.environ.get("LD_PRELOAD", "") else []
        library = CACHE / f"{hashlib.sha256(repr((source, flags)).encode()).hexdigest()[:20]}.so"
        if not library.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            partial = library.with_suffix(f".{os.getpid()}")
            command = ["g++", "-O1", "-shared", "-fPIC", *flags, "-xc++", "-", "-o", partial]
            plain = {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}
            built = subprocess.run(command, input=source, capture_output=True, text=True, env=plain)
            if built.returncode:
                raise CompileException(built.stderr)
            partial.replace(library)
        return ctypes.CDLL(str(library))


class RawKernel:
    def __init__(self, library, name, most_threads):
        codes = (ctypes.c_int * 64)()
        self._codes = codes[: library[f"describe_{name}"](codes)]
        self._run, self._name, self._most_threads = library[f"run_{name}"], name, most_threads

    def __call__(self, grid, block, args):
        for sizes, limits in ((grid, MOST_BLOCKS), (block, MOST_THREADS)):
            if not all(0 < size <= limit for size, limit in zip(sizes, limits, strict=False)):
                raise RuntimeError(f"CUDA_ERROR_INVALID_VALUE: a launch of {grid} by {block}")
        if math.prod(block) > self._most_threads or len(grid) + len(block) > 2:
            raise RuntimeError(f"a block of {block} is too large, or has more axes than emulated")
        if len(args) != len(self._codes):
            raise TypeError(f"{self._name} takes {len(self._codes)} arguments, not {len(args)}")
        values = [self._argument(index, value) for index, value in enumerate(args)]
        slots = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))

        def execute(keep=values):
            self._run(grid[0], block[0], device.backwards, slots)

        device.events.append("launch")
        if device.captured is None:
            execute()
        elif device.stream is None:
            raise RuntimeError("the default stream was used during a capture")
        else:
            device.captured.append(execute)

    def _argument(self, index, value):
        where = f"argument {index} of {self._name}"
        if isinstance(value, ndarray):
            if not value._values.flags.c_contiguous:
                raise TypeError(f"{where} is not contiguous")
            given, slot = 1000 + _code(value.dtype), np.array(value._values.ctypes.data, np.uintp)
        elif isinstance(value, np.generic | int | float):
            given, slot = _code(np.array(value).dtype), np.array(value)
        else:
            raise TypeError(f"{where} has the unsupported type {type(value)}")
        if given != self._codes[index]:
            raise TypeError(f"{where} has the wrong type or width")
        return slot
