"""What a study asks of a piecewise model, and what it says about one, before any data are read."""

from sem_core.errors import InputError, listing
from sem_core.piecewise.specification import Specification, specify


def study_specification(text: str, origin: str = "model") -> Specification:
    """Refuse what a subject's series cannot give, and paths that subjects could not share."""
    specification = specify(text, origin, fixed_predictors=False)
    for name, variable in specification.variables.items():
        if variable.groupings or isinstance(variable.trials, str):
            cause = f"a subject's series have no column of groups or trials for '{name}'"
            fix = "Remove its 'random:' line, and give any trials as a number."
            raise InputError(cause, origin, fix)
        scales = {"identity" if c.form.expression else c.link for c in variable.choices}
        if len(scales) > 1 and variable.parents:
            cause = f"the candidates for '{name}' put its paths on different scales"
            fix = "Subjects would not be comparable: keep the candidates of one scale."
            raise InputError(f"{cause} ({listing(sorted(scales))})", origin, fix)
    return specification


def piecewise_notes(name: str, specification: Specification) -> list[str]:
    """Which gates apply, and what the paths mean."""
    notes = [
        f"The model '{name}' is fitted piecewise. The gates on convergence, identification and "
        "RMSEA apply, and so do those on replication and uniqueness wherever a likelihood could "
        "have several maxima. SRMR does not apply, since no covariance matrix is implied, and no "
        "piecewise fit can be unstable or inadmissible. Indirect effects are not given."
    ]
    for target, variable in specification.variables.items():
        if any(choice.form.expression for choice in variable.choices) and variable.parents:
            meaning = "the slopes of a straight line through its fitted means"
        elif variable.parents and (link := variable.choices[0].link) != "identity":
            meaning = f"coefficients on the {link} scale"
        else:
            continue
        notes.append(
            f"In '{name}', the raw paths into {target} are {meaning}. Standardised, they are "
            "the overall slopes of its mean, in standard deviations of source and target."
        )
    return notes
