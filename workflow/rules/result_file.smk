# The folders of results are no rule's outputs, since Snakemake would delete them with whatever else
# they hold. This rule lets yours ask for a file in them all the same. `update` keeps it from deletion.
rule result_file:
    """One file in timeseries/, covariance/, figures/, variants/ or search/, once its stage has run."""
    input:
        pipeline.writer_of,
    output:
        update(pipeline.inner_files),
    localrule: True
    shell:
        "test -e {output:q} || {{ echo This study has no result {output:q} >&2; false; }}"
