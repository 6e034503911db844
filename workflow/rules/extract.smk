rule extract:
    """Images or ready-made series to region series, for one batch of subjects."""
    input:
        launch.batch_inputs(plan, "extract"),
    output:
        layout.work_file("extract", "{batch}", "{key}"),
    log:
        "logs/extract/{batch}.{key}.log",
    conda:
        launch.ENVIRONMENT
    threads: 1
    resources:
        **needs(plan, "extract"),
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output:q} {log:q}"
