rule gate:
    """Each valid fit, held to the study's cut-offs."""
    input:
        launch.inputs_of(plan, "gate"),
    output:
        layout.work_file("gate", "{batch}", "{key}"),
    log:
        "logs/gate/{batch}.{key}.log",
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output:q} {log:q}"


rule tables:
    """Every participant's status, and every valid fit's paths."""
    input:
        launch.inputs_of(plan, "tables"),
    output:
        layout.PRODUCTS["tables"],
        done=plan.output("tables"),
    log:
        "logs/tables.log",
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output.done:q} {log:q}"
