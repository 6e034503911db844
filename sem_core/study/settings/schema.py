"""The JSON Schema of the study file, for editors. ``make schema`` writes it into ``config/``."""

from typing import Any

from sem_core.study.settings.study import Settings
from sem_core.tables.write import json_text

_SHORT_FORMS = ("Fmriprep", "Atlas", "Mask")
"""The sections that may be written as the text of their first key."""


def study_schema() -> dict[str, Any]:
    """Pydantic's schema, widened to the shorter ways in which a study file may say things."""
    schema = _widened(Settings.model_json_schema())
    sections = schema["$defs"]
    for name in _SHORT_FORMS:
        sections[name]["type"] = ["object", "string"]
    sections["Task"]["properties"]["conditions"]["type"] = ["object", "array", "string"]
    study = sections.pop("Settings")
    study["properties"]["variants"]["additionalProperties"] = {"type": "object"}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | study | {"title": "fmri-sem study", "$defs": sections}


def _widened(schema: Any) -> Any:
    """A list may be its only item, a name may be a number, and a section may be empty."""
    if isinstance(schema, list):
        return list(map(_widened, schema))
    if not isinstance(schema, dict):
        return schema
    schema = {key: _widened(value) for key, value in schema.items()}
    if schema.get("type") == "array" and "items" in schema:
        notes = {key: schema.pop(key) for key in ("description", "default") if key in schema}
        return notes | {"anyOf": [schema, schema["items"]]}
    if schema.get("type") == "string" and "enum" not in schema and "const" not in schema:
        return schema | {"type": ["string", "number"]}
    if "properties" in schema and not schema.get("required"):
        return schema | {"type": ["object", "null"]}
    return schema


if __name__ == "__main__":
    print(json_text(study_schema()), end="")
