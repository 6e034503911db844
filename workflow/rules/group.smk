rule group_tests:
    """Random-effects tests of each path between the groups."""
    input:
        launch.inputs_of(plan, "group"),
        layout.PRODUCTS["tables"],
    output:
        layout.PRODUCTS["group"],
        done=plan.output("group"),
    log:
        "logs/group.log",
    params:
        job=launch.job_command,
    shell:
        "{params.job:q} {output.done:q} {log:q}"
