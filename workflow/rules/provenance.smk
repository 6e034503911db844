rule provenance:
    """What ran on what, and what came of it."""
    input:
        pipeline.inputs("provenance", follows=["extract", "export", "report"]),
    output:
        pipeline.results("provenance", "provenance.json", "dataset_description.json"),
        work=pipeline.work_file("provenance"),
    log:
        pipeline.log("provenance"),
    group:
        pipeline.group("summary", "provenance")
    threads: 1
    resources:
        **pipeline.resources("provenance"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.provenance {output.work:q} {log:q}"
