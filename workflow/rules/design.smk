rule design:
    """Optimise acoustic structures, as the config's `design:` section describes."""
    input:
        expand("results/design/{item}/design.h5", item=run.settings.design.goal),
    output:
        report("results/design/report.html", caption="../report/design.rst", category="Design"),
        "results/design/summary.csv",
    log:
        "results/design/logs/report.log",
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.target_resources("design-report"),
    params:
        voidwave=run.command,
        job=run.job("design-report"),
    shell:
        "{params.voidwave} design-report --job {params.job:q} --log {log:q}"


rule shape:
    """Optimise for one goal."""
    output:
        "results/design/{item}/design.h5",
    log:
        "results/design/logs/{item}.log",
    conda:
        "../envs/voidwave.yaml"
    threads: run.target_threads
    resources:
        **run.target_resources("shape"),
    params:
        voidwave=run.command,
        job=run.job("shape"),
        tuning=run.tuning,
    shell:
        "{params.voidwave} shape --job {params.job:q} --tuning {params.tuning:q} --log {log:q}"
