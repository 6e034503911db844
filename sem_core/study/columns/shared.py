"""Columns that several tables have."""

SLICE = {
    "model": "The model's name in the study file.",
    "session": "The session.",
    "condition": "The task condition.",
}
"""What tells apart the analyses of one study. The last two appear only if the study has them."""

WHO = {"subject": "The participant's id.", "group": "The participant's group."}
PATH = {"source": "The region that the path leaves.", "target": "The region that the path enters."}

TEXT = frozenset(
    {*SLICE, *WHO, *PATH, "effect", "status", "reasons", "calibration", "lower_minimum", "details"}
)
"""The columns that hold text, whatever it looks like."""
