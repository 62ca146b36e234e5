rule layout:
    """List the transducers on the real surface, and choose their seats if that is asked for."""
    input:
        **run.inputs("layout"),
    output:
        transducers=report(
            run.output("transducers"),
            caption="../report/transducers.rst",
            category="Set-up",
            labels=run.labels,
        ),
        layout=run.output("layout"),
    log:
        run.log("layout"),
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("layout")
    resources:
        **run.resources("layout"),
    params:
        **run.params("layout"),
        choices=run.files("layout", "choices"),
    shell:
        "{params.command} --part {wildcards.part} --scan {input.scan:q} --domain {input.domain:q} "
        "--transducers {output.transducers:q} --layout {output.layout:q} "
        "--choices {params.choices:q} --settings {params.settings:q} {params.tuning} "
        "--receipt {input.receipt:q} --log {log:q}"


if run.settings.maps_coverage:

    rule coverage:
        """Map the smallest void that should be found at each place."""
        input:
            **run.inputs("coverage"),
        output:
            coverage=run.output("coverage"),
            map=run.output("map"),
        log:
            run.log("coverage"),
        conda:
            "../envs/voidwave.yaml"
        threads: run.threads("coverage")
        resources:
            **run.resources("coverage"),
        params:
            **run.params("coverage"),
        shell:
            "{params.command} --part {wildcards.part} --domain {input.domain:q} "
            "--transducers {input.transducers:q} --measurements {input.measurements:q} "
            "--coverage {output.coverage:q} --map {output.map:q} --settings {params.settings:q} "
            "{params.tuning} --receipt {input.receipt:q} --log {log:q}"

    rule sheet:
        """Write the page for the workshop: where the transducers go, and what they will miss."""
        input:
            **run.inputs("sheet"),
        output:
            sheet=run.output("sheet"),
        log:
            run.log("sheet"),
        conda:
            "../envs/voidwave.yaml"
        threads: run.threads("sheet")
        resources:
            **run.resources("sheet"),
        params:
            **run.params("sheet"),
        shell:
            "{params.command} --domain {input.domain:q} --transducers {input.transducers:q} "
            "--layout {input.layout:q} --coverage {input.coverage:q} --map {input.map:q} "
            "--sheet {output.sheet:q} --settings {params.settings:q} "
            "--receipt {input.receipt:q} --log {log:q}"
