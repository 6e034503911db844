rule export:
    """Each subject's series and covariances, into timeseries/ and covariance/."""
    input:
        pipeline.inputs("export", follows=["extract", "covariance"]),
    output:
        work=pipeline.work_file("export"),
    log:
        pipeline.log("export"),
    threads: 1
    resources:
        **pipeline.resources("export"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.export {output.work:q} {log:q}"
