rule invert:
    """Reconstruct, without the truth. Checkpoints are no output: Snakemake would delete them."""
    input:
        **run.inputs("invert"),
    output:
        inversion=run.output("inversion"),
    log:
        run.log("invert"),
    priority: 1
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("invert")
    resources:
        **run.resources("invert"),
    params:
        **run.params("invert"),
        checkpoints=run.files("invert", "checkpoints"),
        correction=run.files("invert", "correction"),
    shell:
        "{params.command} --part {wildcards.part} --domain {input.domain:q} "
        "--measurements {input.measurements:q} --inversion {output.inversion:q} "
        "--checkpoints {params.checkpoints:q} --correction {params.correction:q} "
        "--settings {params.settings:q} {params.tuning} "
        "--receipt {input.receipt:q} --log {log:q}"
