# Snakemake deletes a job's outputs before it runs, a folder with all that it holds. So the stages do
# not declare the folders that they write into. These rules let you ask for what is there all the same.
# They run nothing, and Snakemake then deletes nothing.


rule result_file:
    """One file in timeseries/, covariance/, figures/, variants/ or search/."""
    input:
        pipeline.writer_of,
    output:
        pipeline.inner_files,
    localrule: True


rule result_folder:
    """The whole of timeseries/, covariance/, figures/ or search/."""
    input:
        pipeline.writer_of,
    output:
        directory(pipeline.folders),
    localrule: True
