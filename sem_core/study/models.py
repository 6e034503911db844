"""What a study asks of its models, and what it says about them, before any data are read."""

from collections.abc import Iterable

from sem_core.errors import InputError
from sem_core.model.rank import require_identified
from sem_core.model.syntax import parse_model
from sem_core.model.table import Model


def require_paths(models: Iterable[Model]) -> None:
    """Only a search can start from a model with nothing to compare."""
    for model in models:
        if not model.paths:
            fix = "Add a line like 'A -> B', or let 'fmri-sem search' propose some."
            raise InputError("the model has no path to compare", model.origin, fix)


def read_model(text: str, origin: str, estimator: str) -> Model:
    """Regions are all measured alike, so none is a fixed predictor."""
    if estimator != "piecewise":
        return parse_model(text, origin).with_random_predictors()
    from sem_core.study.piecewise import study_specification

    return study_specification(text, origin).model


def check_model(model: Model) -> None:
    """Refuse a model that a study cannot fit."""
    if model.has_means:
        cause = "a study fits covariances, so its model takes no intercepts (~ 1)"
        raise InputError(cause, model.origin, "Remove them.")
    require_identified(model)


def model_warnings(name: str, model: Model) -> list[str]:
    """What the user should know about a model that can run."""
    warnings = []
    if added := [row.name for row in model.parameters if not row.line and not row.is_variance]:
        warnings.append(f"lavaan's defaults add to the model '{name}': {', '.join(added)}.")
    from sem_core.model.identify.verdict import identify  # jobs should not pay for networkx

    found = identify(model)
    if found.half_trek == "inconclusive":
        warnings.append(
            f"The model '{name}' may have several separate solutions (the half-trek criterion is "
            "inconclusive). Each subject's starts are checked for them."
        )
    if found.df == 0:
        warnings.append(
            f"The model '{name}' has no degrees of freedom: its fit is untestable, so not gated."
        )
    return warnings
