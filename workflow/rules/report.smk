rule report:
    """One offline page with the answer first, and its figures in figures/."""
    input:
        pipeline.inputs(
            "report", follows=["extract", "tables", "group", "diagnose", "variants"]
        ),
    output:
        report(
            pipeline.path("report.html"),
            caption="../report/page.rst",
            category="Report",
        ),
        pipeline.path("summary.txt"),
        work=pipeline.work_file("report"),
    log:
        pipeline.log("report"),
    group:
        pipeline.group("summary", "report")
    threads: 1
    resources:
        **pipeline.resources("report"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.report {output.work:q} {log:q}"
