rule covariance:
    """Each subject's sample covariance and effective sample size."""
    input:
        pipeline.inputs("covariance", follows=["extract"]),
    output:
        work=pipeline.work_file("covariance"),
    log:
        pipeline.log("covariance"),
    group:
        pipeline.group("subjects", "covariance")
    threads: 1
    resources:
        **pipeline.resources("covariance"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.covariance {output.work:q} {log:q}"
