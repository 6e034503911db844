"""One module a stage, with a function ``run(study, job)``. ``study.pipeline`` declares them.

A stage on a batch returns the parts of its working file. Any other writes its results into the
current folder, from which they are put in place once it has succeeded. Bad data become a fault of
that subject; any other error stops the job.
"""
