rule studies:
    """Regenerate the paper's studies of error, time and memory."""
    input:
        expand("results/studies/{item}.csv", item=["error", "effects", "scaling", "inversion"]),
    output:
        report("results/studies/report.html", caption="../report/studies.rst", category="Studies"),
    log:
        "results/studies/logs/report.log",
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.target_resources("studies-report"),
    params:
        voidwave=run.command,
        job=run.job("studies-report"),
    shell:
        "{params.voidwave} studies-report --job {params.job:q} --log {log:q}"


rule study:
    """Run one study. It takes all the cores, so that nothing disturbs its timings."""
    output:
        "results/studies/{item}.csv",
    log:
        "results/studies/logs/{item}.log",
    conda:
        "../envs/voidwave.yaml"
    threads: run.target_threads
    resources:
        **run.target_resources("study"),
    params:
        voidwave=run.command,
        job=run.job("study"),
    shell:
        "{params.voidwave} study --job {params.job:q} --log {log:q}"
