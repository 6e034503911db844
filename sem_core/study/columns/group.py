"""The tables of second-level tests."""

from sem_core.study.columns.shared import PATH

GROUP_TESTS = PATH | {
    "sample": "gated (included subjects) or all (every valid fit).",
    "scale": "standardized or raw.",
    "test": "The test.",
    "group_a": "The first group.",
    "group_b": "The second group.",
    "n_a": "The number of subjects in the first group.",
    "n_b": "The number of subjects in the second group.",
    "mean_a": "The first group's mean path.",
    "mean_b": "The second group's mean path.",
    "difference": "The first group minus the second.",
    "ci_low": "The lower end of the difference's 95% interval.",
    "ci_high": "The upper end of the difference's 95% interval.",
    "t": "The t statistic.",
    "df": "Its degrees of freedom.",
    "p": "The two-sided p-value.",
    "p_adjusted": "Benjamini-Hochberg, over the paths of this model, sample and scale.",
    "hedges_g": "The difference in pooled standard deviations, corrected for small samples.",
    "note": "Why there is no test, if there is none.",
}

TEXT = frozenset({"sample", "scale", "test", "group_a", "group_b", "note"})
"""The columns that hold text, whatever it looks like."""
