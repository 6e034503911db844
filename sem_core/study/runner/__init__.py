"""Running a study under Snakemake: the plan of jobs, their cache, locks and progress."""
