rule fit:
    """Each model, fitted to a batch of subjects from repeated starts."""
    input:
        pipeline.inputs("fit", follows=["extract", "covariance"]),
    output:
        work=pipeline.work_file("fit"),
    log:
        pipeline.log("fit"),
    group:
        pipeline.group("subjects", "fit")
    threads: 1
    resources:
        **pipeline.resources("fit"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.fit {output.work:q} {log:q}"
