# One offline page with the answer first.
for job in plan.jobs["report"].values():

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
        params:
            job=launch.job_command,
        shell:
            "{params.job:q} {output.done:q} {log:q}"
