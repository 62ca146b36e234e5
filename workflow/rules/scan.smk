if run.settings.scanned:

    rule ingest:
        """Segment the scan. Its files may be thousands, so they enter through the receipt."""
        input:
            **run.inputs("ingest"),
        output:
            scan=run.output("scan"),
        log:
            run.log("ingest"),
        conda:
            "../envs/voidwave.yaml"
        resources:
            **run.resources("ingest"),
        params:
            **run.params("ingest"),
        shell:
            "{params.command} --scan {output.scan:q} --settings {params.settings:q} "
            "--receipt {input.receipt:q} --log {log:q}"

    rule preview:
        """Draw the specimen that is used, with its cuts and its transducers."""
        input:
            **run.inputs("preview"),
        output:
            segmentation=report(
                run.output("segmentation"), caption="../report/segmentation.rst", category="Set-up"
            ),
        log:
            run.log("preview"),
        priority: 3
        conda:
            "../envs/voidwave.yaml"
        resources:
            **run.resources("preview"),
        params:
            **run.params("preview"),
        shell:
            "{params.command} --scan {input.scan:q} --segmentation {output.segmentation:q} "
            "--settings {params.settings:q} --receipt {input.receipt:q} --log {log:q}"


rule voxelize:
    """Cut one substructure, and lay it on the grids."""
    input:
        **run.inputs("voxelize"),
    output:
        domain=run.output("domain"),
        truth=run.output("truth"),
    log:
        run.log("voxelize"),
    priority: 3
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.resources("voxelize"),
    params:
        **run.params("voxelize"),
    shell:
        "{params.command} --part {wildcards.part} --scan {input.scan:q} "
        "--capture {input.capture:q} --domain {output.domain:q} --truth {output.truth:q} "
        "--settings {params.settings:q} --receipt {input.receipt:q} --log {log:q}"
