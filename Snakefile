# fmri-sem: images - extract - covariance - fit - gate - group tests - report
#
#   snakemake --cores N                            the demo, on simulated images
#   snakemake --cores N --configfile study.yaml    your study (config/README.md has every key)

from snakemake.utils import min_version

from sem_core.study.runner import launch
from sem_core.study.results import layout
from sem_core.study.runner.resources import needs

min_version("9.0")

plan = launch.plan_for(workflow)
progress = launch.progress_for(workflow, plan)


workdir: plan.study.output


wildcard_constraints:
    batch=r"\d+of\d+",
    key="[0-9a-f]+",


rule all:
    input:
        launch.result_files(plan),


include: "workflow/rules/extract.smk"
include: "workflow/rules/covariance.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/gate.smk"
include: "workflow/rules/group.smk"
include: "workflow/rules/improve.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/provenance.smk"


onstart:
    launch.start(plan)


onsuccess:
    launch.succeed(plan, progress)


onerror:
    launch.fail(progress)
