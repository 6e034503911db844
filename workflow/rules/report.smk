# One offline page with the answer first, and its figures. `snakemake --report` shows both.
for job in plan.jobs["report"].values():

    rule:
        name:
            job.name
        input:
            plan.inputs(job),
        output:
            report(layout.REPORT, caption="../report/page.rst", category="Report"),
            layout.SUMMARY,
            report(
                directory(layout.FIGURES),
                patterns=["{figure}.svg"],
                caption="../report/figure.rst",
                category="Figures",
                labels={"figure": "{figure}"},
            ),
            done=job.output,
        log:
            f"logs/{job.name}.log",
        group:
            "summary"
        conda:
            launch.ENVIRONMENT
        threads: 1
        resources:
            **needs(plan, "report"),
        params:
            job=launch.job_command,
        shell:
            "{params.job:q} {output.done:q} {log:q}"
