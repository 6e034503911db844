rule gate:
    """Each valid fit, held to the study's cut-offs."""
    input:
        pipeline.inputs("gate", follows=["extract", "fit"]),
    output:
        work=pipeline.work_file("gate"),
    log:
        pipeline.log("gate"),
    group:
        pipeline.group("subjects", "gate")
    threads: 1
    resources:
        **pipeline.resources("gate"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.gate {output.work:q} {log:q}"
