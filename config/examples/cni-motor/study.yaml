# The motor network in 240 children of the CNI ADHD challenge. README.md says how to get the data.
title: Motor network in ADHD (a software example, not a scientific finding)

participants:
  file: [data/phenotypic_training.csv, data/phenotypic_validation.csv]
  id_column: Subj
  group_column: DX

data:
  timeseries: data/*/{subject}/timeseries_aal.csv
  region_names: data/aal116_names.tsv
  tr: 2.5

models:
  motor: motor.txt

gates:
  tolerance: 0.08

group:
  compare: [ADHD, Control]
