rule design:
    """Optimise acoustic structures, as the config's `design:` section describes."""
    input:
        **run.inputs("design-report"),
    output:
        design_page=report(
            run.output("design_page"), caption="../report/design.rst", category="Design"
        ),
        gains=run.output("gains"),
    log:
        run.log("design-report"),
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.resources("design-report"),
    params:
        **run.params("design-report"),
    shell:
        "{params.command} --design {input.design:q} --design-page {output.design_page:q} "
        "--gains {output.gains:q} --settings {params.settings:q} --receipt {input.receipt:q} "
        "--log {log:q}"


rule shape:
    """Optimise for one goal."""
    input:
        **run.inputs("shape"),
    output:
        design=run.output("design"),
    log:
        run.log("shape"),
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("shape")
    resources:
        **run.resources("shape"),
    params:
        **run.params("shape"),
        iterates=run.files("shape", "iterates"),
    shell:
        "{params.command} --part {wildcards.part} --design {output.design:q} "
        "--iterates {params.iterates:q} --settings {params.settings:q} {params.tuning} "
        "--receipt {input.receipt:q} --log {log:q}"
