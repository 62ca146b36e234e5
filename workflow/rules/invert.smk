rule invert:
    """Reconstruct, without the truth. Checkpoints are no output: Snakemake would delete them."""
    input:
        run.redo("invert"),
        run.inputs("invert", "domain", "measurements"),
    output:
        run.pattern("inversion.h5"),
    log:
        run.log("invert-{part}"),
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("invert")
    resources:
        **run.resources("invert"),
    params:
        voidwave=run.command,
        job=run.job("invert"),
        tuning=run.tuning,
    shell:
        "{params.voidwave} invert --job {params.job:q} --tuning {params.tuning:q} --log {log:q}"
