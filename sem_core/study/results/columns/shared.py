"""Columns that several tables have."""


class Text(str):
    """The description of a column that holds text, whatever its cells look like."""


SLICE = {
    "model": Text("The model's name in the study file."),
    "session": Text("The session."),
    "condition": Text("The task condition."),
}
"""What tells apart the analyses of one study. The last two appear only if the study has them."""

WHO = {"subject": Text("The participant's id."), "group": Text("The participant's group.")}
PATH = {
    "source": Text("The region that the path leaves."),
    "target": Text("The region that the path enters."),
}
