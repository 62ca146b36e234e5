"""The commands. They import their machinery only when called, so that --help is quick."""

from pathlib import Path
from typing import Annotated

import typer

import voidwave
from voidwave.machine import forkserver
from voidwave.pipeline.stages import STAGES

app = typer.Typer(
    help="Find voids inside solid parts from ultrasound. Start with: voidwave init && voidwave run",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Config = Annotated[
    Path | None, typer.Argument(help="The config; by default config.yaml or config/config.yaml.")
]
Cores = Annotated[int | None, typer.Option("--cores", "-c", min=1, help="By default, all.")]
Profile = Annotated[
    str | None, typer.Option(help="slurm, slurm-gpu, or a Snakemake profile's folder.")
]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"voidwave {voidwave.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path()) -> None:
    """Write a starter config.yaml and three more examples, with their scan and model."""
    from voidwave.cli.starter import write_starter

    write_starter(folder)


@app.command()
def run(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CONFIG] [studies|design]... [-- SNAKEMAKE OPTIONS]",
            help="The config (by default config.yaml or config/config.yaml), and any other target "
            "than its report.",
        ),
    ] = None,
    cores: Cores = None,
    profile: Profile = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", "-n", help="Only list the jobs.")] = False,
) -> None:
    """Run the workflow, carrying on from wherever it stopped."""
    if not (dry_run or profile):  # it loads while the config is checked
        forkserver.start()
    from voidwave.cli.run import run_workflow

    run_workflow(words or [], cores, profile, dry_run=dry_run)


@app.command()
def layout(
    config: Config = None,
    cores: Cores = None,
    profile: Profile = None,
) -> None:
    """Place the transducers and map what they will miss, with no inversion."""
    from voidwave.cli.run import run_workflow

    run_workflow([str(config)] if config else [], cores, profile, dry_run=False, only_layout=True)


@app.command()
def plan(
    config: Config = None,
    cores: Cores = None,
    cluster: Annotated[
        bool, typer.Option("--cluster", help="Go by cluster.memory, and not by this machine's.")
    ] = False,
) -> None:
    """Show the size, memory, disk and time of each job, without running any."""
    from voidwave.cli.plan import show_plan

    show_plan(config, cores, cluster=cluster)


@app.command()
def doctor() -> None:
    """Check each backend against the reference, run a tiny inversion on it, and measure its
    speed."""
    from voidwave.cli.trial import inverts
    from voidwave.machine.doctor import examine
    from voidwave.report.rendering import NO_RENDERER, can_render

    examine("The 3D figures are rendered by PyVista." if can_render() else NO_RENDERER, inverts)


@app.command()
def specimen(
    kind: Annotated[str, typer.Argument(help="irregular, ellipsoids, large, crack or none.")],
    output: Annotated[Path, typer.Argument(help="The TIFF file to write.")],
    seed: Annotated[int, typer.Option(help="Chooses the voids.")] = 0,
    voxels: Annotated[int, typer.Option(help="Across the diameter.")] = 128,
) -> None:
    """Write a generated test cylinder as a scan."""
    from voidwave.cli.starter import write_specimen

    write_specimen(kind, output, seed, voxels)


@app.command()
def capture(
    output: Annotated[Path, typer.Argument(help="The MFMC file to write.")],
    seed: Annotated[int, typer.Option(min=0, help="Chooses the noise and the gains.")] = 0,
    elastic: Annotated[
        bool, typer.Option("--elastic", help="With shear waves, a notch and a hole, to try sizing.")
    ] = False,
) -> None:
    """Write a simulated array capture of a plate with two flaws, and a config for it."""
    from voidwave.cli.starter import write_simulated_capture

    write_simulated_capture(output, seed, elastic)


def _add_stage(name: str) -> None:
    @app.command(name, help=f"One stage alone: {STAGES[name].command}")
    def command(
        config: Config = None,
        part: Annotated[str | None, typer.Option(help="One substructure, such as 1/8.")] = None,
    ) -> None:
        from voidwave.cli.job import run_stage

        run_stage(name, config, part)


for _stage in STAGES.values():
    if _stage.command:
        _add_stage(_stage.name)
