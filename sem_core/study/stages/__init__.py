"""One module a stage. ``run(study, job)`` works in the results folder, and returns what is saved
as the job's working file. Bad data become a fault of that subject; any other error stops the job.
"""
