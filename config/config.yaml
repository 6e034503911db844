# The demo study. Its images are simulated on first use, with one planted group difference
# (Temporal -> Prefrontal is weaker in patients) and the faults that participants.tsv lists.
# Relative paths start at this file.
title: Demo study (simulated data)

participants:
  file: ../demo/participants.tsv

data:
  bold: ../demo/bold/{subject}_bold.nii.gz

rois:
  spheres:
    Visual: [-12, -84, 6]
    Parietal: [-30, -60, 48]
    Temporal: [-54, -42, 6]
    Prefrontal: [-42, 30, 24]
    Motor: [-36, -18, 54]
  radius: 9

models:
  attention: demo-model.txt

gates:
  tolerance: 0.08

group:
  compare: [Patient, Control]

output: ../results
