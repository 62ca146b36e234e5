rule ingest:
    """Segment the scan. Its files enter through a fingerprint in the job, as they may be thousands."""
    input:
        run.redo("ingest"),
    output:
        f"{run.root}/scan.h5",
    log:
        f"{run.root}/logs/ingest.log",
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.resources("ingest"),
    params:
        voidwave=run.command,
        job=run.job("ingest"),
    shell:
        "{params.voidwave} ingest --job {params.job:q} --log {log:q}"


rule preview:
    """Draw the specimen that is used, with its cuts and its transducers."""
    input:
        f"{run.root}/scan.h5",
    output:
        report(
            f"{run.root}/segmentation.png", caption="../report/segmentation.rst", category="Set-up"
        ),
    log:
        f"{run.root}/logs/preview.log",
    conda:
        "../envs/voidwave.yaml"
    params:
        voidwave=run.command,
        job=run.job("preview"),
    shell:
        "{params.voidwave} ingest --job {params.job:q} --log {log:q}"


rule voxelize:
    """Cut one substructure, and lay it on the grids."""
    input:
        run.redo("voxelize"),
        run.inputs("voxelize", "scan"),
    output:
        **run.outputs(domain="domain.h5", truth="truth.h5"),
    log:
        run.log("voxelize-{part}"),
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.resources("voxelize"),
    params:
        voidwave=run.command,
        job=run.job("voxelize"),
    shell:
        "{params.voidwave} voxelize --job {params.job:q} --log {log:q}"
