rule extract:
    """Images or ready-made series to region series, for one batch of subjects."""
    input:
        pipeline.inputs("extract", follows=[]),
    output:
        work=pipeline.work_file("extract"),
    log:
        pipeline.log("extract"),
    threads: 1
    resources:
        **pipeline.resources("extract"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.extract {output.work:q} {log:q}"
