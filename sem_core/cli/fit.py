"""``fmri-sem fit``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sem_core.cli.arguments import AsJson, ModelFile
from sem_core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from sem_core.model.table import Model


def fit(
    model: ModelFile,
    data: Annotated[
        Path | None, typer.Option(help="A table with one named column a variable.")
    ] = None,
    cov: Annotated[
        Path | None, typer.Option(help="A covariance matrix, whole or one triangle.")
    ] = None,
    n: Annotated[float | None, typer.Option("--n", help="The sample size behind --cov.")] = None,
    estimator: Annotated[str, typer.Option(help="ml, gls or uls.")] = "ml",
    likelihood: Annotated[
        str, typer.Option(help="normal (as lavaan) or wishart (as Mx).")
    ] = "normal",
    starts: Annotated[int, typer.Option(help="How many starting points to try.")] = 20,
    seed: Annotated[int, typer.Option(help="The seed of the random starts.")] = 0,
    search: Annotated[str, typer.Option(help="starts, or annealing from each start.")] = "starts",
    as_json: AsJson = False,
) -> None:
    """Fit one model to a table of data or to a covariance matrix."""
    from sem_core.estimate.api import fit_model, fit_options
    from sem_core.model.syntax import parse_model
    from sem_core.tables.files import read_text
    from sem_core.tables.write import json_text

    if (data is None) == (cov is None) or (cov is None) != (n is None):
        raise InputError("give either --data FILE, or --cov FILE with --n N")
    options = fit_options(estimator, likelihood, starts, seed, search)
    parsed = parse_model(read_text(model), str(model))
    frames = (data and _read_data(data, parsed), cov and _read_covariance(cov, parsed))
    try:
        result = fit_model(parsed, *frames, n, options, seed)
    except InputError as error:
        raise InputError(error.cause, error.where or str(data or cov), error.fix) from None
    if as_json:
        fields = {"status": result.status, "reasons": result.reasons, "notes": result.notes}
        print(
            json_text(
                fields
                | {"indices": result.indices, "parameters": result.parameters.to_dict("records")}
            ),
            end="",
        )
    else:
        print(result.summary())


def _read_data(path: Path, model: "Model") -> "pd.DataFrame":
    import pandas as pd

    from sem_core.tables.records import read_records

    table = read_records(path, model.observed)
    model.require_variables(list(table.columns), str(path))
    return pd.DataFrame(table.matrix(model.observed), columns=list(model.observed))


def _read_covariance(path: Path, model: "Model") -> "pd.DataFrame":
    import pandas as pd

    from sem_core.tables.matrices import read_matrix

    values, names = read_matrix(path, model.observed)
    model.require_variables(names, str(path))
    return pd.DataFrame(values, columns=list(names))
