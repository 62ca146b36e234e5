"""The commands. They import their machinery only when called, so that --help is quick."""

from pathlib import Path
from typing import Annotated

import typer

import voidwave
from voidwave.cli.console import allow_any_letter, reported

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

STAGES = {
    "ingest": "Segment the scan, and draw a picture to check that by.",
    "voxelize": "Cut the substructures, and lay them on the grids.",
    "measure": "Simulate the signals, or import recorded ones.",
    "invert": "Reconstruct the specimen from its outer shape and the signals.",
    "evaluate": "List the voids in the reconstruction, and score them.",
    "report": "Write report.html and summary.csv.",
}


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
    """Write a starter config.yaml and the example scan."""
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
    profile: Annotated[
        str | None, typer.Option(help="slurm, slurm-gpu, or a Snakemake profile's folder.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", "-n", help="Only list the jobs.")] = False,
) -> None:
    """Run the workflow, carrying on from wherever it stopped."""
    from voidwave.cli.run import run_workflow

    run_workflow(words or [], cores, profile, dry_run=dry_run)


@app.command()
def plan(config: Config = None, cores: Cores = None) -> None:
    """Show the size, memory, disk and time of each job, without running any."""
    from voidwave.cli.plan import show_plan

    show_plan(config, cores)


@app.command()
def doctor() -> None:
    """Check each backend against the reference, and measure its speed."""
    from voidwave.cli.doctor import examine

    examine()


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


def _add_stage(stage: str, summary: str, *, hidden: bool = False) -> None:
    @app.command(stage, help=summary, hidden=hidden)
    def command(
        config: Config = None,
        part: Annotated[str | None, typer.Option(help="One substructure, such as 1/8.")] = None,
        job: Annotated[str | None, typer.Option(hidden=True)] = None,
        tuning: Annotated[str, typer.Option(hidden=True)] = "{}",
        log: Annotated[Path | None, typer.Option(hidden=True)] = None,
    ) -> None:
        from voidwave.cli.jobs import run_job, run_stage

        if job:
            run_job(job, tuning, log)
        else:
            run_stage(stage, config, part)


for _stage, _summary in STAGES.items():
    _add_stage(_stage, f"One stage alone: {_summary[0].lower()}{_summary[1:]}")
for _stage in ("shots", "compare", "shape", "design-report", "study", "studies-report"):
    _add_stage(_stage, "A job of the workflow.", hidden=True)


def main() -> None:
    allow_any_letter()
    with reported():
        app(prog_name="voidwave")
