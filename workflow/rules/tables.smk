rule tables:
    """Every participant's status, and every valid fit's paths and effects."""
    input:
        pipeline.inputs("tables", follows=["gate"]),
    output:
        pipeline.results("tables", "subjects.*", "path*", "effects.*"),
        work=pipeline.work_file("tables"),
    log:
        pipeline.log("tables"),
    group:
        pipeline.group("tests", "tables")
    threads: 1
    resources:
        **pipeline.resources("tables"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.tables {output.work:q} {log:q}"
