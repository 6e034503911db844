rule variant_export:
    """As export, into variants/<name>/."""
    input:
        pipeline.inputs("export", follows=["extract", "covariance"]),
    output:
        work=pipeline.work_file("export", variants=True),
    log:
        pipeline.log("export", variants=True),
    threads: 1
    resources:
        **pipeline.resources("export"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.export {output.work:q} {log:q}"


rule variant_tables:
    """As tables, into variants/<name>/."""
    input:
        pipeline.inputs("tables", follows=["gate"]),
    output:
        work=pipeline.work_file("tables", variants=True),
    log:
        pipeline.log("tables", variants=True),
    group:
        pipeline.group("tests", "tables")
    threads: 1
    resources:
        **pipeline.resources("tables"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.tables {output.work:q} {log:q}"


rule variant_group:
    """As group, into variants/<name>/."""
    input:
        pipeline.inputs("group", follows=["tables"]),
    output:
        work=pipeline.work_file("group", variants=True),
    log:
        pipeline.log("group", variants=True),
    group:
        pipeline.group("tests", "group")
    threads: 1
    resources:
        **pipeline.resources("group"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.group {output.work:q} {log:q}"


rule variants:
    """The primary tests of the study and of all its variants, side by side."""
    input:
        pipeline.inputs("variants", follows=["group"]),
    output:
        pipeline.results("variants", "variant_tests.*"),
        work=pipeline.work_file("variants"),
    log:
        pipeline.log("variants"),
    group:
        pipeline.group("summary", "variants")
    threads: 1
    resources:
        **pipeline.resources("variants"),
    params:
        job=pipeline.job,
    shell:
        "{params.job:q} sem_core.study.stages.variants {output.work:q} {log:q}"
