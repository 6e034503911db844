# A feedback loop in 240 children of the CNI ADHD challenge. README.md says how to get the data.
title: A striatal loop in ADHD (a software example, not a scientific finding)

participants:
  file: [../cni-motor/data/phenotypic_training.csv, ../cni-motor/data/phenotypic_validation.csv]
  id_column: Subj
  group_column: DX

data:
  timeseries: ../cni-motor/data/*/{subject}/timeseries_aal.csv
  region_names: ../cni-motor/data/aal116_names.tsv
  tr: 2.5

models:
  loop: loop.txt

gates:
  tolerance: 0.08

group:
  compare: [ADHD, Control]
