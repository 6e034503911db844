rule fit:
    """Each model, fitted to a batch of subjects from repeated starts."""
    input:
        launch.batch_inputs(plan, "fit"),
    output:
        layout.work_file("fit", "{batch}", "{key}"),
    log:
        "logs/fit/{batch}.{key}.log",
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output:q} {log:q}"
