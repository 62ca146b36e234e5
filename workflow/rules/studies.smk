rule studies:
    """Regenerate the paper's studies of error, time and memory."""
    input:
        **run.inputs("studies-report"),
    output:
        studies_page=report(
            run.output("studies_page"), caption="../report/studies.rst", category="Studies"
        ),
    log:
        run.log("studies-report"),
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.resources("studies-report"),
    params:
        **run.params("studies-report"),
    shell:
        "{params.command} --study {input.study:q} --studies-page {output.studies_page:q} "
        "--settings {params.settings:q} --receipt {input.receipt:q} --log {log:q}"


rule study:
    """Run one study. It takes all the cores, so that nothing disturbs its timings."""
    input:
        **run.inputs("study"),
    output:
        study=run.output("study"),
    log:
        run.log("study"),
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("study")
    resources:
        **run.resources("study"),
    params:
        **run.params("study"),
    shell:
        "{params.command} --part {wildcards.part} --study {output.study:q} "
        "--settings {params.settings:q} {params.tuning} --receipt {input.receipt:q} --log {log:q}"
