# fmri-sem: images - extract - covariance - fit - gate - group tests - report
#
#   snakemake --cores N                            the demo, on simulated images
#   snakemake --cores N --configfile study.yaml    your study (config/README.md has every key)
#
# docs/workflow.md says how to add rules of your own, and how to use this as a module.

from sem_core.study.runner.rules import Pipeline

pipeline = Pipeline(workflow, config)

if pipeline.is_alone:

    workdir: pipeline.graph.root


rule all:
    """Every result of the study."""
    input:
        pipeline.everything(),
        pipeline.figures(caption="workflow/report/figure.rst"),


include: "workflow/rules/extract.smk"
include: "workflow/rules/covariance.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/gate.smk"
include: "workflow/rules/export.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/group.smk"
include: "workflow/rules/diagnose.smk"
include: "workflow/rules/variants.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/provenance.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/inner_results.smk"
