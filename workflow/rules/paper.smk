rule paper:
    """Make every figure of the paper. That takes several configs, so each is a run of its own."""
    input:
        expand("results/.paper/{part}", part=run.paper_runs),


rule paper_run:
    """The mark is removed again, since each run knows itself what it has left to do."""
    output:
        temp(touch("results/.paper/{part}")),
    log:
        "results/.paper/{part}.log",
    localrule: True
    conda:
        "../envs/voidwave.yaml"
    threads: run.cores
    params:
        command=run.paper_command,
    shell:
        "{params.command} --cores {threads} 2>&1 | tee {log:q}"
