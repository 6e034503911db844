"""``fmri-sem identify``."""

from sem_core.cli.arguments import AsJson, ModelFile


def identify(model: ModelFile, as_json: AsJson = False) -> None:
    """Say whether a model can be estimated at all, before any data."""
    from sem_core.model.rank import jacobian_rank
    from sem_core.model.syntax import parse_model
    from sem_core.tables.files import read_text
    from sem_core.tables.write import json_text

    loose = jacobian_rank(parse_model(read_text(model), str(model))).unidentified
    if as_json:
        print(json_text({"identified": not loose, "unidentified": loose}), end="")
    else:
        print(f"Not identified: {', '.join(loose)}" if loose else "Identified")
