rule evaluate:
    """List the voids found, and score them if there is a truth."""
    input:
        **run.inputs("evaluate"),
    output:
        metrics=report(
            run.output("metrics"),
            caption="../report/metrics.rst",
            category="Scores",
            labels=run.labels,
        ),
        voids=report(
            run.output("voids"), caption="../report/voids.rst", category="Voids", labels=run.labels
        ),
        unconfirmed=run.output("unconfirmed"),
        true_voids=run.output("true_voids"),
        surface=run.output("surface"),
        image=run.output("image"),
    log:
        run.log("evaluate"),
    conda:
        "../envs/voidwave.yaml"
    resources:
        **run.resources("evaluate"),
    params:
        **run.params("evaluate"),
    shell:
        "{params.command} --part {wildcards.part} --scan {input.scan:q} --domain {input.domain:q} "
        "--truth {input.truth:q} --inversion {input.inversion:q} --metrics {output.metrics:q} "
        "--voids {output.voids:q} --true-voids {output.true_voids:q} --surface {output.surface:q} "
        "--image {output.image:q} --unconfirmed {output.unconfirmed:q} --fits {input.fits:q} "
        "--settings {params.settings:q} --receipt {input.receipt:q} --log {log:q}"


if run.settings.sizes_indications:

    rule size:
        """Weigh the indications, and fit a shape to each of the strongest."""
        input:
            **run.inputs("size"),
        output:
            sizes=report(
                run.output("sizes"),
                caption="../report/sizes.rst",
                category="Voids",
                labels=run.labels,
            ),
            fits=run.output("fits"),
        log:
            run.log("size"),
        conda:
            "../envs/voidwave.yaml"
        threads: run.threads("size")
        resources:
            **run.resources("size"),
        params:
            **run.params("size"),
        shell:
            "{params.command} --part {wildcards.part} --domain {input.domain:q} "
            "--capture {input.capture:q} --inversion {input.inversion:q} "
            "--sizes {output.sizes:q} --fits {output.fits:q} "
            "--settings {params.settings:q} --receipt {input.receipt:q} --log {log:q}"


rule report:
    """Write the page, its figures and the summary."""
    input:
        **run.inputs("report"),
    output:
        report=report(run.output("report"), caption="../report/report.rst", category="Report"),
        summary=report(run.output("summary"), caption="../report/summary.rst", category="Report"),
        picture=report(run.output("picture"), caption="../report/picture.rst", category="Report"),
    log:
        run.log("report"),
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("report")
    resources:
        **run.resources("report"),
    params:
        **run.params("report"),
    shell:
        "{params.command} --scan {input.scan:q} --segmentation {input.segmentation:q} "
        "--domain {input.domain:q} --truth {input.truth:q} --measurements {input.measurements:q} "
        "--inversion {input.inversion:q} --metrics {input.metrics:q} --voids {input.voids:q} "
        "--true-voids {input.true_voids:q} --sizes {input.sizes:q} --fits {input.fits:q} "
        "--capture {input.capture:q} --transducers {input.transducers:q} --layout {input.layout:q} "
        "--coverage {input.coverage:q} --map {input.map:q} --report {output.report:q} "
        "--summary {output.summary:q} --picture {output.picture:q} --settings {params.settings:q} "
        "--receipt {input.receipt:q} --log {log:q}"


if run.settings.joins_frames:

    rule join:
        """Join the indications of a scan's frames into flaws."""
        input:
            **run.inputs("join"),
        output:
            joined=report(run.output("joined"), caption="../report/scan.rst", category="Report"),
            frames=run.output("frames"),
            flaws=run.output("flaws"),
        log:
            run.log("join"),
        conda:
            "../envs/voidwave.yaml"
        resources:
            **run.resources("join"),
        params:
            **run.params("join"),
        shell:
            "{params.command} --summary {input.summary:q} --capture {input.capture:q} "
            "--fits {input.fits:q} --sizes {input.sizes:q} --joined {output.joined:q} "
            "--frames {output.frames:q} --flaws {output.flaws:q} "
            "--settings {params.settings:q} --receipt {input.receipt:q} --log {log:q}"

elif run.settings.varies:

    rule compare:
        """Compare the variants of a sweep, and pool the specimens of a campaign."""
        input:
            **run.inputs("compare"),
        output:
            comparison=report(
                run.output("comparison"), caption="../report/comparison.rst", category="Report"
            ),
            table=run.output("table"),
            campaign=run.output("campaign"),
        log:
            run.log("compare"),
        localrule: True
        conda:
            "../envs/voidwave.yaml"
        params:
            **run.params("compare"),
        shell:
            "{params.command} --summary {input.summary:q} --true-voids {input.true_voids:q} "
            "--voids {input.voids:q} --domain {input.domain:q} --campaign {output.campaign:q} "
            "--transducers {input.transducers:q} --layout {input.layout:q} "
            "--coverage {input.coverage:q} --map {input.map:q} "
            "--comparison {output.comparison:q} --table {output.table:q} "
            "--settings {params.settings:q} --receipt {input.receipt:q} --log {log:q}"
