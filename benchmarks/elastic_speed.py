"""The elastic solver's speed and memory against Devito, on 256³ cells. 4 GB.

The medium is rough, so no cell takes the quick path for plain solid. Both sides sum the gradient
equally often. Devito's times are of its loops alone; ours are of whole calls.
"""

import math
import os

import numpy as np
from speed import (
    DT,
    SPACING,
    full_box,
    loops_seconds,
    our_forward,
    our_gradient,
    show_shares,
    shown,
)
from timing import (
    finish,
    hardware,
    in_own_process,
    peak_bytes,
    quickest,
    ratio,
    resident_bytes,
    target,
    timed,
)

import voidwave as vw
from voidwave.machine.hardware import usable_cores
from voidwave.solver.backends import open_backend
from voidwave.solver.problem import Problem
from voidwave.solver.sampling import Sampling

SHAPE, MATERIAL = (256, 256, 256), vw.Elastic(2700, 6000, 3100)


def our_problem(shape, steps):
    gamma, sources, sensors, wavelet = full_box(shape, steps)
    places = [(each + 0.5) * SPACING for each in (sources, sensors)]
    pushes, hears = (np.tile([1.0, 0, 0], (len(each), 1)) for each in places)
    survey = vw.Survey(*places, wavelet, DT, source_directions=pushes, sensor_directions=hears)
    return Problem(vw.Grid(shape, SPACING), survey, MATERIAL, open_backend("cpu")), gamma


def ours(kind, steps):
    problem, gamma = our_problem(SHAPE, steps)
    work, before = our_forward if kind == "forward" else our_gradient, resident_bytes()
    work(problem, gamma)
    cells = math.prod(SHAPE)
    each = (peak_bytes() - before) / cells
    seconds = quickest(lambda: timed(lambda: work(problem, gamma)))
    return {"rate": cells * steps / seconds, "peak": peak_bytes(), "bytes a cell": each}


def their_model(shape, steps, form, option="advanced"):
    from elastic_in_devito import DevitoElastic

    equation = our_problem((8, 8, 8), steps)[0].equation
    gamma, sources, sensors, wavelet = full_box(shape, steps)
    survey = (sources, sensors, wavelet / np.abs(wavelet).max())
    return DevitoElastic(gamma, equation.lame, equation.shear, *survey, form, option)


def devito(kind, form, option, every):
    steps, seconds = 4 * every, 0
    model = their_model(SHAPE, steps, form, option)
    operators = [model.forward_operator()] if kind == "forward" else model.gradient_operators(every)
    for operator in operators:
        model.run(operator, autotune=("basic", "destructive"))  # also maps the pages
        tuned = operator._state.get("autotuning")
        blocks = tuned[-1]["tuned"] if tuned else {}
        seconds += loops_seconds(model, operator, blocks)
    return {"rate": math.prod(SHAPE) * steps / seconds, "peak": peak_bytes()}


def same_equation():
    shape, steps = (24, 30, 36), 200
    model = their_model(shape, steps, "displacement and stress")
    model.run(model.forward_operator())
    traces = our_forward(*our_problem(shape, steps))
    return {"traces": float(np.linalg.norm(model.sensors.data - traces) / np.linalg.norm(traces))}


def main():
    from elastic_in_devito import FORMS
    from in_devito import OPTIONS

    os.environ["DEVITO_LANGUAGE"] = "openmp"
    every = Sampling.suited_to(full_box((8, 8, 8), 400)[-1]).interval
    print(f"{hardware()}; the gradient is summed every {every} steps")
    difference = in_own_process("elastic_speed", "same_equation()")["traces"]
    target("difference in traces", difference, most=1e-3)

    def theirs(kind, form, option):
        result = in_own_process("elastic_speed", f"devito{kind, form, option, every}")
        return shown(f"Devito {kind}: {form}, {option}", result)

    rates = {(form, "advanced"): theirs("forward", form, "advanced") for form in FORMS}
    best = max(rates, key=rates.get)[0]
    rates |= {(best, other): theirs("forward", best, other) for other in list(OPTIONS)[1:]}
    forward = shown("voidwave forward", in_own_process("elastic_speed", "ours('forward', 400)"))
    their_gradient = theirs("gradient", *max(rates, key=rates.get))
    long, short = (in_own_process("elastic_speed", f"ours('gradient', {n})") for n in (400, 100))
    ratio("elastic forward run, rough medium", forward / max(rates.values()))
    ratio("elastic gradient, rough medium", shown("voidwave gradient", long) / their_gradient)
    show_shares(usable_cores(), {"forward": (forward, 1), "gradient": (long["rate"], 2)})
    target("bytes a cell of a gradient, with 100 steps", short["bytes a cell"], most=36)
    traces = 4 * len(full_box(SHAPE, 1)[2]) * (400 - 100) / math.prod(SHAPE)
    more = long["bytes a cell"] - short["bytes a cell"]
    print(f"  and {long['bytes a cell']:.1f} with 400")
    target("what longer signals add, in copies of their traces", more / traces, most=6)
    finish()


if __name__ == "__main__":
    main()
