rule report_page:
    """One offline page with the answer first."""
    input:
        launch.inputs_of(plan, "report"),
        layout.PRODUCTS["tables"],
        layout.PRODUCTS["group"],
    output:
        layout.PRODUCTS["report"],
        done=plan.output("report"),
    log:
        "logs/report.log",
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output.done:q} {log:q}"


rule provenance:
    """What ran on what."""
    input:
        launch.inputs_of(plan, "provenance"),
        layout.PRODUCTS["report"],
    output:
        layout.PRODUCTS["provenance"],
        done=plan.output("provenance"),
    log:
        "logs/provenance.log",
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output.done:q} {log:q}"
