rule group:
    """Tests of each path between the groups, and of what the gate did to them."""
    input:
        pipeline.inputs("group", follows=["tables"]),
    output:
        pipeline.results("group", "group_*", "gating_*"),
        work=pipeline.work_file("group"),
    log:
        pipeline.log("group"),
    group:
        pipeline.group("tests", "group")
    threads: 1
    resources:
        **pipeline.resources("group"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.group {output.work:q} {log:q}"
