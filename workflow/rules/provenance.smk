# What ran on what, and what came of it.
for job in plan.jobs["provenance"].values():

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
            **needs(plan, "provenance"),
        params:
            job=launch.job_command,
        shell:
            "{params.job:q} {output.done:q} {log:q}"
