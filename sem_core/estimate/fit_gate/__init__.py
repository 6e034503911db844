"""The fit gate: each subject's indices against cut-offs that are calibrated on its own series."""
