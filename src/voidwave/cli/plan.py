"""`voidwave plan`: what a run will cost, before it starts."""

from pathlib import Path

from voidwave.cli.scores import show_table
from voidwave.config.load import blamed_on, chosen_config, load_settings
from voidwave.config.units import show
from voidwave.errors import InputError
from voidwave.inversion.wording import in_words
from voidwave.machine.hardware import gpus_for, host_memory, usable_cores
from voidwave.optimize.progress import show_duration
from voidwave.pipeline.case import Case
from voidwave.pipeline.estimates import A_METHOD, Estimate, plan_of
from voidwave.pipeline.frames import with_frames
from voidwave.pipeline.preflight import check_machine, may_be_mostly_air, prepare
from voidwave.scan.meshes import is_mesh
from voidwave.signals.checks import check_positions_on_part
from voidwave.solver.backends import open_backend
from voidwave.solver.calibration import measure_speed

MOST_LINES = 25
HEADINGS = ("stage", "part", "cells", "steps", "cells/wavelength", "memory", "disk", "time")


def show_plan(config: Path | None, cores: int | None, *, cluster: bool = False) -> None:
    configs = [chosen_config(config)]
    settings = load_settings(configs)
    if not settings.inverts:
        raise InputError(f"{configs[0]}: has no scan or signals, and only inversions have a plan.")
    cases, gpus = prepare(settings, configs), gpus_for(settings.solver.backend)
    cases = [case.on_cluster() for case in cases] if cluster else cases
    check_positions_on_part([case.settings for case in cases[: 1 if settings.plate else None]])
    if cases[0].settings.flaws.given or (is_mesh(settings.scan) and not settings.recorded):
        _show_specimen(cases[0], configs)
    threads = max(1, (cores or usable_cores()) // settings.solver.ranks)
    backend = open_backend(settings.solver.backend, threads)
    kinds = dict.fromkeys((case.settings.solver.precision, case.settings.physics) for case in cases)
    speeds = {kind: measure_speed(backend, *kind) for kind in kinds}
    rates = " and ".join(
        f"{each.rough / 1e9:.2g} G {kind[1]} cell-steps/s" for kind, each in speeds.items()
    )
    print(f"On {backend.describe()}, measured at {rates}:")

    is_scan = with_frames(settings).joins_frames
    if is_scan:
        print(f"The scan has {len(cases)} frames, each of which costs about what the first does.")
    needs: dict[tuple[str, str, str], Estimate] = {}
    for case in cases:
        rows, speed = [], speeds[case.settings.solver.precision, case.settings.physics]
        for stage, part in case.jobs():
            if (job := (stage, part, case.folders[stage])) not in needs:  # or a variant shares it
                needs[job] = case.estimate(stage, part, speed)
                rows.append(_row(case, stage, part, needs[job]))
        if case.settings.flaws.specimen > 2 and settings.flaws.specimens:
            continue  # they cost what the second does
        if is_scan and case is not cases[0]:
            continue
        if case.variant and case.variant.values:
            print(", ".join(f"{key}: {value}" for key, value in case.variant.values.items()))
        show_table(HEADINGS, rows)
        _show_phases(case)
    each = " for each rank" * (settings.solver.ranks > 1)
    has = "cluster.memory is" if cluster else "this machine has"
    memory = settings.cluster.memory if cluster else host_memory()
    print(
        f"In all: {show_duration(sum(need.seconds for need in needs.values()))} and "
        f"{show(sum(need.disk for need in needs.values()), 'byte')} of disk. The largest job needs "
        f"{show(max(need.memory for need in needs.values()), 'byte')} "
        f"of memory{each}; {has} {show(memory, 'byte')}."
    )
    if may_be_mostly_air(settings):
        print("These are for the whole scan. With air around it, the specimen needs less.")
    if any(case.settings.inversion.method for case in cases):
        print(f"inversion.method was not run. It is taken to need {A_METHOD} gradients.")
    if settings.sizes_indications and settings.sizing.wanted:
        print("The time to size is for one indication, and up to five are sized.")
    if not cluster:
        check_machine(cases, gpus)
    elif max(need.memory for need in needs.values()) > memory:
        print(
            "That does not fit. Use more solver.ranks, or a coarser grid; or check cluster.memory."
        )


def _show_phases(case: Case) -> None:
    climbs = False
    for part, sizes in case.sizes.items() if case.settings.has_picture else ():
        settings = case.settings.narrowed((part,))
        phases = plan_of(settings, sizes)
        climbs |= bool(phases[0].cutoff)
        if len(phases) > 1:
            print(f"The phases of inverting the {part}, each with its most work in gradients:")
            for number, phase in enumerate(phases, 1):
                what = in_words(**phase.in_si_units(settings.spacing, settings.time_step))
                print(f"  {number}. {what}: {phase.work:.3g}")
    if climbs:
        print("A porous part needs all its cells free in the whole band, which takes far longer.")


def _show_specimen(case: Case, configs: list[Path]) -> None:
    """Draw the first specimen as a run would, and list its flaws."""
    from voidwave.report.segmentation import previewed

    picture = case.path("segmentation").with_name("plan.png")
    with blamed_on(configs):
        lines = previewed(case.settings, picture)
    print(*lines[:MOST_LINES], *["  and more"] * (len(lines) > MOST_LINES), sep="\n")
    print(f"{picture} shows them.\n")


def _row(case: Case, stage: str, part: str, need: Estimate) -> list[str]:
    settings = case.settings
    resolution = settings.wavelength / settings.spacing
    resolution *= settings.measurements.refinement if stage == "measure" else 1
    solves = need.steps > 0 and need.cells > 0
    waves = [f"{need.steps:,}", f"{resolution:.1f}"] if solves else ["", ""]
    costs = [show(need.memory, "byte"), show(need.disk, "byte"), show_duration(need.seconds)]
    return [stage, part, f"{need.cells:,}" * bool(need.cells), *waves, *costs]
