rule shot:
    """Simulate one shot as a job of its own. Its traces are kept beside the marker."""
    input:
        run.inputs("shots", "domain", "truth"),
    output:
        touch(run.pattern("shots/{source}.done")),
    log:
        run.log("shot-{part}-{source}"),
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("shots")
    resources:
        **run.resources("shots"),
    params:
        voidwave=run.command,
        job=run.job("shots"),
        tuning=run.tuning,
    shell:
        "{params.voidwave} shots --job {params.job:q} --tuning {params.tuning:q} --log {log:q}"


rule measure:
    """Simulate the shots that are not there yet, and add noise; or import recorded signals."""
    input:
        run.redo("measure"),
        run.inputs("measure", "domain", "truth"),
        run.shot_files,
    output:
        run.pattern("measurements.h5"),
    log:
        run.log("measure-{part}"),
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("measure")
    resources:
        **run.resources("measure"),
    params:
        voidwave=run.command,
        job=run.job("measure"),
        tuning=run.tuning,
    shell:
        "{params.voidwave} measure --job {params.job:q} --tuning {params.tuning:q} --log {log:q}"
