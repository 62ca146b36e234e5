rule evaluate:
    """List the voids found, and score them if there is a truth."""
    input:
        run.redo("evaluate"),
        run.inputs("evaluate", "domain", "truth", "inversion"),
    output:
        report(
            run.pattern("metrics.json"),
            caption="../report/metrics.rst",
            category="Scores",
            labels=run.labels,
        ),
        report(
            run.pattern("voids.csv"),
            caption="../report/voids.rst",
            category="Voids",
            labels=run.labels,
        ),
        **run.outputs(true_voids="true_voids.csv", surface="voids.vtp", image="gamma.vti"),
    log:
        run.log("evaluate-{part}"),
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.resources("evaluate"),
    params:
        voidwave=run.command,
        job=run.job("evaluate"),
    shell:
        "{params.voidwave} evaluate --job {params.job:q} --log {log:q}"


rule report:
    """Write the page, its figures and the summary."""
    input:
        run.redo("report"),
        run.inputs(
            "report",
            "segmentation",
            "domain",
            "truth",
            "measurements",
            "inversion",
            "metrics",
            "voids",
        ),
    output:
        report(run.page("report.html"), caption="../report/report.rst", category="Report"),
        report(run.page("summary.csv"), caption="../report/summary.rst", category="Report"),
        report(run.page("figures/voids.png"), caption="../report/picture.rst", category="Report"),
    log:
        run.page("logs/report.log"),
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.resources("report"),
    params:
        voidwave=run.command,
        job=run.job("report"),
    shell:
        "{params.voidwave} report --job {params.job:q} --log {log:q}"


if run.settings.sweep:

    rule compare:
        """Compare the variants of a sweep."""
        input:
            run.variant_reports,
        output:
            report(f"{run.root}/report.html", caption="../report/comparison.rst", category="Report"),
            f"{run.root}/summary.csv",
        log:
            f"{run.root}/logs/compare.log",
        localrule: True
        conda:
            "../envs/voidwave.yaml"
        params:
            voidwave=run.command,
            job=run.job("compare"),
        shell:
            "{params.voidwave} compare --job {params.job:q} --log {log:q}"
