"""What a cell's step asks of a GPU in 3D, counted in NVRTC's code. It needs no device."""

import re

from cupy.cuda import nvrtc

from voidwave.solver.backends.cuda_kernels import all_variants, kernel_source


def compiled(variant, arch):
    """Return the PTX, and the assembler's log."""
    program = nvrtc.createProgram(kernel_source(variant.equation), "sweep.cu", [], [])
    options = [*variant.options, "-ftz=true", f"-arch=sm_{arch}", "--ptxas-options=-v"]
    nvrtc.compileProgram(program, options)
    ptx = nvrtc.getPTX(program)
    return ptx.decode() if isinstance(ptx, bytes) else ptx, nvrtc.getProgramLog(program)


def inner_loop(ptx):
    """Return the shortest loop of the stencil that stores."""
    kernel = ptx.split(".entry stencil(")[1].split(".entry ")[0]
    labels = {found[1]: found.start() for found in re.finditer(r"^(\$\w+):", kernel, re.M)}
    jumps = re.finditer(r"bra(?:\.uni)?\s+(\$\w+);", kernel)
    return min(
        (loop for j in jumps if "st.global" in (loop := kernel[labels[j[1]] : j.end()])), key=len
    )


for variant in all_variants():
    if variant.dimensions == 3 and not (variant.affine or variant.summing or variant.compact):
        builds = [compiled(variant, arch) for arch in (75, 80, 90)]
        registers = [re.search(r"'stencil'.*?Used (\d+) reg", log, re.S)[1] for _, log in builds]
        loop = inner_loop(builds[1][0])
        cells = len(re.findall("st.global", loop)) / (3 if variant.equation == "elastic" else 1)
        loads, real, whole = (
            len(re.findall(pattern, loop)) / cells
            for pattern in ("ld.global", r"\b(?:div|rcp)\.\S*f\d\d", r"\b(?:div|rem)\.[su]64")
        )
        print(
            f"{variant.equation}, {'double' if variant.double else 'single'}: {loads:g} loads, "
            f"{real:g} divisions and {whole:g} of 64-bit integers; {', '.join(registers)} registers"
        )
