rule covariance:
    """Each subject's sample covariance and effective sample size."""
    input:
        launch.inputs_of(plan, "covariance"),
    output:
        layout.work_file("covariance", "{batch}", "{key}"),
    log:
        "logs/covariance/{batch}.{key}.log",
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output:q} {log:q}"


rule export:
    """Series and covariances as tables for the user."""
    input:
        launch.inputs_of(plan, "export"),
    output:
        [directory(name) for name in layout.PRODUCTS["export"]],
        done=plan.output("export"),
    log:
        "logs/export.log",
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output.done:q} {log:q}"
