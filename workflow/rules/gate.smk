rule gate:
    """Each valid fit, held to the study's cut-offs."""
    input:
        launch.batch_inputs(plan, "gate"),
    output:
        layout.work_file("gate", "{batch}", "{key}"),
    log:
        "logs/gate/{batch}.{key}.log",
    group:
        "subjects"
    conda:
        launch.ENVIRONMENT
    threads: 1
    resources:
        **needs(plan, "gate"),
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output:q} {log:q}"


# Every participant's status, and every valid fit's paths.
for job in plan.jobs["tables"].values():

    rule:
        name:
            job.name
        input:
            plan.inputs(job),
        output:
            job.products,
            done=job.output,
        log:
            f"logs/{job.name}.log",
        group:
            "tests"
        conda:
            launch.ENVIRONMENT
        threads: 1
        resources:
            **needs(plan, "tables"),
        params:
            job=launch.job_command,
        shell:
            "{params.job:q} {output.done:q} {log:q}"
