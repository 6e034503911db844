rule fit:
    """Each model, fitted to a batch of subjects from repeated starts."""
    input:
        launch.batch_inputs(plan, "fit"),
    output:
        layout.work_file("fit", "{batch}", "{key}"),
    log:
        "logs/fit/{batch}.{key}.log",
    group:
        "subjects"
    conda:
        launch.ENVIRONMENT
    threads: 1
    resources:
        **needs(plan, "fit"),
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output:q} {log:q}"
