rule shot:
    """Simulate one shot as a job of its own."""
    input:
        **run.inputs("shot"),
    output:
        shot=run.output("shot"),
    log:
        run.log("shot"),
    priority: 2
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("shot")
    resources:
        **run.resources("shot"),
    params:
        **run.params("shot"),
        shots=run.files("shot", "shots"),
    shell:
        "{params.command} --part {wildcards.part} --domain {input.domain:q} "
        "--truth {input.truth:q} --shot {output.shot:q} --shots {params.shots:q} "
        "--transducers {input.transducers:q} --settings {params.settings:q} {params.tuning} "
        "--receipt {input.receipt:q} --log {log:q}"


rule measure:
    """Simulate the shots that are not there yet, and add noise; or import recorded signals."""
    input:
        run.shot_jobs,
        **run.inputs("measure"),
    output:
        measurements=run.output("measurements"),
    log:
        run.log("measure"),
    priority: 2
    conda:
        "../envs/voidwave.yaml"
    threads: run.threads("measure")
    resources:
        **run.resources("measure"),
    params:
        **run.params("measure"),
        shots=run.files("measure", "shots"),
    shell:
        "{params.command} --part {wildcards.part} --domain {input.domain:q} "
        "--truth {input.truth:q} --measurements {output.measurements:q} --shots {params.shots:q} "
        "--transducers {input.transducers:q} --capture {input.capture:q} "
        "--settings {params.settings:q} {params.tuning} --receipt {input.receipt:q} --log {log:q}"
