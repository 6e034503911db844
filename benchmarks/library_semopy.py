"""semopy's side of library.py: the covariance models of one group, which are what it can test."""

import io
import json
import sys
import time

import pandas as pd
import semopy


def formula(row):
    modifier = row["label"] if row["value"] is None else row["value"]
    lhs, rhs = (row["to"], row["from"]) if row["op"] == "~" else (row["from"], row["to"])
    return f"{lhs} {row['op']} {f'{modifier}*' if modifier != '' else ''}{rhs}"


def timed(text, data):
    started = time.process_time()
    model = semopy.Model(text)
    chisq = model.fit(data).fun * len(data)
    model.inspect(std_est=True)
    return time.process_time() - started, chisq


given, found = json.load(sys.stdin), {}
for name, case in given["cases"].items():
    rows, found[name] = case["rows"], {}
    if rows and "estimator" not in case["options"] and all(row["op"] != "~1" for row in rows):
        text, data = "\n".join(map(formula, rows)), pd.read_csv(io.StringIO(case["data"]))
        runs = [timed(text, data[case["observed"]]) for _ in range(given["repeats"])]
        found[name]["semopy"] = {"seconds": min(run[0] for run in runs), "chisq": runs[0][1]}
print(json.dumps(found))
