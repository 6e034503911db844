rule covariance:
    """Each subject's sample covariance and effective sample size."""
    input:
        launch.batch_inputs(plan, "covariance"),
    output:
        layout.work_file("covariance", "{batch}", "{key}"),
    log:
        "logs/covariance/{batch}.{key}.log",
    group:
        "subjects"
    conda:
        launch.ENVIRONMENT
    threads: 1
    resources:
        **needs(plan, "covariance"),
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output:q} {log:q}"


# Series and covariances as tables for the user; one rule for the study and each variant.
for job in plan.jobs["export"].values():

    rule:
        name:
            job.name
        input:
            plan.inputs(job),
        output:
            [directory(name) for name in job.products],
            done=job.output,
        log:
            f"logs/{job.name}.log",
        conda:
            launch.ENVIRONMENT
        threads: 1
        resources:
            **needs(plan, "export"),
        params:
            job=launch.job_command,
        shell:
            "{params.job:q} {output.done:q} {log:q}"
