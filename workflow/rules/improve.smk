# What each model misses, and how the models compare.
for job in plan.jobs["diagnose"].values():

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
        conda:
            launch.ENVIRONMENT
        threads: 1
        resources:
            **needs(plan, "diagnose"),
        params:
            job=launch.job_command,
        shell:
            "{params.job:q} {output.done:q} {log:q}"


rule search:
    """A better model, from half of the subjects. It runs only when asked for by name."""
    input:
        plan.inputs(plan.whole("search")),
    output:
        directory(layout.SEARCH),
        done=plan.whole("search").output,
    log:
        "logs/search.log",
    conda:
        launch.ENVIRONMENT
    threads: 8
    resources:
        **needs(plan, "search"),
    params:
        job=launch.job_command,
    shell:
        "FMRI_SEM_THREADS={threads} {params.job:q} {output.done:q} {log:q}"
