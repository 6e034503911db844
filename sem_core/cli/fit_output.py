"""What ``fmri-sem fit`` prints: the result, and the further tables that were asked for."""

from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd

from sem_core.errors import InputError
from sem_core.library.arguments import choose
from sem_core.library.bootstrap.intervals import Interval
from sem_core.tables.write import json_text

Tables = dict[str, pd.DataFrame]
_Shown = Literal["effects", "modifications", "residuals", "r2"]


def check_choices(shown: Sequence[str], interval: str) -> Sequence[str]:
    """Refuse a misspelt choice before any work is done."""
    choose("interval", interval, Interval)
    for name in shown:
        choose("table", name, _Shown)
    return shown


def method(result: Any, name: str) -> Any:
    """Something that not every estimator's result offers."""
    if not hasattr(type(result), name):
        raise InputError(f"this estimator gives no {name.replace('_', ' ')}", fix="Use ml.")
    return getattr(result, name)


def diagnostics(result: Any, shown: Sequence[str]) -> Tables:
    tables = {}
    if "effects" in shown:
        tables["effects"] = method(result, "effects")()
    if "modifications" in shown:
        tables["modification_indices"] = method(result, "modification_indices")()
    if "residuals" in shown:
        for scale in ("raw", "standardized"):
            tables[f"{scale}_residuals"] = _unindexed(method(result, "residuals")(scale))
    if "r2" in shown:
        tables["r_squared"] = _unindexed(method(result, "r_squared").to_frame())
    return tables


def bootstrap(result: Any, replicates: int, block: int, seed: int, interval: str) -> Tables:
    drawn = method(result, "bootstrap")(replicates, block=block, seed=seed)
    outcomes = pd.DataFrame(drawn.outcomes.items(), columns=["outcome", "replicates"])
    return {"bootstrap": drawn.intervals(interval), "bootstrap_outcomes": outcomes}


def as_text(result: Any, tables: Tables) -> str:
    parts = [result.summary()]
    for name, table in tables.items():
        cells = table.to_string(index=False, float_format="{:.4g}".format, na_rep="")
        parts.append(f"{name.replace('_', ' ').capitalize()}\n{'none' if table.empty else cells}")
    return "\n\n".join(parts) + "\n"


def as_json(result: Any, tables: Tables) -> str:
    fields = {name: getattr(result, name) for name in ("status", "reasons", "notes", "indices")}
    tables = {"parameters": result.parameters} | tables
    for name in ("districts", "claims", "candidates") if hasattr(result, "districts") else ():
        tables[name] = getattr(result, name)
    fields |= {name: table.to_dict("records") for name, table in tables.items()}
    if hasattr(result, "equations"):
        fields["equations"] = {
            name: {"n": len(own.fitted), "df": own.df, "sigma": own.sigma}
            | {"instruments": own.instruments, "diagnostics": own.diagnostics.to_dict("records")}
            for name, own in result.equations.items()
        }
    return json_text(fields)


def _unindexed(table: pd.DataFrame) -> pd.DataFrame:
    """The index as columns, in brackets since the others may be named after variables."""
    return table.rename_axis(["(group)", "(variable)"][-table.index.nlevels :]).reset_index()
