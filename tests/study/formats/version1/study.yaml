# A simulated study, stored with its results as format 1 wrote them. Never edit these files.
participants:
  file: participants.tsv
data:
  timeseries: series/{subject}.tsv
models:
  chain: model.txt
group:
  compare:
  - Patient
  - Control
variants:
  raw:
    group:
      scale: raw
