if run.settings.sizes_indications:

    rule calibrate:
        """Measure a plate's wall and the probe, and draw a first picture."""
        input:
            **run.inputs("calibrate"),
        output:
            capture=run.output("capture"),
        log:
            run.log("calibrate"),
        priority: 4
        conda:
            "../envs/voidwave.yaml"
        resources:
            **run.resources("calibrate"),
        params:
            **run.params("calibrate"),
        shell:
            "{params.command} --part {wildcards.part} --capture {output.capture:q} "
            "--settings {params.settings:q} --receipt {input.receipt:q} --log {log:q}"
