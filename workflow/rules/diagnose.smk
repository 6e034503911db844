rule diagnose:
    """What each model misses, how the models compare, and what their arrows can mean."""
    input:
        pipeline.inputs("diagnose", follows=["gate"]),
    output:
        pipeline.results("diagnose", "model_*", "identification.json"),
        work=pipeline.work_file("diagnose"),
    log:
        pipeline.log("diagnose"),
    threads: 1
    resources:
        **pipeline.resources("diagnose"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.diagnose {output.work:q} {log:q}"
