# fmri-sem run study.yaml --slurm
# The rules ask for their own memory and time. docs/clusters.md says how to name a partition.
executor: slurm
jobs: 100 # queued or running at once
retries: 2 # each with twice the memory and time
keep-going: true # so that one failure does not waste the other batches' wait in the queue
slurm-pass-command-as-script: true # so that no shell expands what is in a path
latency-wait: 60 # seconds for a node's files to show on the login node
