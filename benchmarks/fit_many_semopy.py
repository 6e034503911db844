"""semopy's side of fit_many.py: estimates alone, with the model built once."""

import json
import sys
import time

import pandas as pd
import semopy

given = json.load(sys.stdin)
model = semopy.Model("\n".join(f"{target} ~ {source}" for source, target in given["paths"]))
seconds, paths = 0.0, []
for cov in given["covs"]:
    frame = pd.DataFrame(cov, given["names"], given["names"])
    started = time.process_time()
    model.fit(cov=frame, n_samples=given["n"], clean_slate=True)
    seconds += time.process_time() - started
    table = model.inspect(information=None).query("op == '~'").set_index(["rval", "lval"])
    paths.append([table.loc[tuple(path), "Estimate"] for path in given["paths"]])
print(json.dumps({"semopy": {"seconds": seconds / len(paths), "paths": paths}}))
