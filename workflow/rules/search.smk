rule search:
    """A better model from half of the subjects, into search/. It runs only when asked for."""
    input:
        pipeline.inputs("search", follows=["extract", "covariance"]),
    output:
        work=pipeline.work_file("search"),
    log:
        pipeline.log("search"),
    threads: 8
    resources:
        **pipeline.resources("search"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.search {output.work:q} {log:q} {threads}"
