# Random-effects tests of each path between the groups.
for job in plan.jobs["group"].values():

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
            **needs(plan, "group"),
        params:
            job=launch.job_command,
        shell:
            "{params.job:q} {output.done:q} {log:q}"


# The primary tests of all variants, side by side.
for job in plan.jobs["variants"].values():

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
            "summary"
        conda:
            launch.ENVIRONMENT
        threads: 1
        resources:
            **needs(plan, "variants"),
        params:
            job=launch.job_command,
        shell:
            "{params.job:q} {output.done:q} {log:q}"
