"""The tables of second-level tests."""

from sem_core.group import registry
from sem_core.study.results.columns.shared import PATH, WHO, Text

_SAMPLE = {
    "sample": Text("gated (included subjects) or all (every valid fit)."),
    "scale": Text("standardized or raw."),
}
_TEST = {
    "test": Text(
        ", ".join(f"{name} ({test.summary})" for name, test in registry.GROUP_TESTS.items()) + "."
    )
}
_CONTRAST = {
    "contrast": Text(
        "groups (a difference between two), slope (on a predictor), change (between paired "
        "sessions or conditions, averaged over groups), interaction (groups' difference in "
        "change) or mean (one group's, against zero)."
    ),
    "term": Text("The groups or the predictor that the contrast is about."),
}
_PRIMARY = {"primary": Text("true in the rows of the study's one primary analysis.")}
_EFFECT = {
    "effect": Text(
        "direct (a path), indirect, total, or defined (with its name in source). "
        "Each kind is a family of its own."
    )
}
_INFERENCE = {
    "se": "Its standard error.",
    "ci_low": "The lower end of its 95% interval.",
    "ci_high": "The upper end of its 95% interval.",
    "t": "The t statistic. A permutation row has the estimate, interval and t of welch or ols.",
    "df": "Its degrees of freedom.",
    "p": "The two-sided p-value.",
}
_ADJUSTMENT = {
    "adjustment": Text("fdr (Benjamini-Hochberg), holm, or max_t (step-down, family-wise)."),
}
_TAU2 = {"tau2": "The variance between subjects beyond their own errors (weighted test only)."}
_NOTE = {"note": Text("Why there is no test, if there is none.")}
_GROUPS = {"group_a": Text("The first group."), "group_b": Text("The second group.")}

_TESTS = (
    PATH
    | _SAMPLE
    | _TEST
    | _CONTRAST
    | _PRIMARY
    | _GROUPS
    | {
        "n_a": "The number of subjects in the first group; for a slope or a change, in all.",
        "n_b": "The number of subjects in the second group.",
        "mean_a": "The first group's plain mean, neither adjusted nor weighted.",
        "mean_b": "The second group's plain mean.",
        "difference": "The first group minus the second, given the covariates; or the slope per "
        "unit of the predictor; or the mean change; or one group's mean.",
    }
    | _INFERENCE
    | {"p_adjusted": "Adjusted over the paths and terms of this contrast, sample, scale and test."}
    | _ADJUSTMENT
    | {"hedges_g": "The difference in pooled standard deviations, corrected for small samples."}
    | _TAU2
    | _NOTE
)

GROUP_TESTS = _TESTS | {
    "p_adjusted_completed": "p_adjusted in the completed model, which also has a path between "
    "the regions that the model leaves unjoined, as far as it stays identified. If it is "
    "saturated, nobody fits it poorly, so the gated sample is then all valid fits.",
    "difference_completed": "The difference in the completed model.",
    "note_completed": Text("Why there is no such test; or which paths and subjects it lacks."),
}

GROUP_OMITTED = (
    GROUP_TESTS
    | {
        "source": Text(
            "Of two regions that the model leaves unjoined, the earlier in its causal order."
        ),
        "target": Text(
            "The later one. What is tested is the path between them in the completed model."
        ),
        "primary": Text(
            "true in the rows that have the sample, scale and test of the primary analysis."
        ),
        "p_adjusted": "Adjusted over the unjoined pairs and terms of this contrast, sample, scale "
        "and test.",
        "note": Text(
            "Why there is no test; or that the pair's residual was tested in place of a path."
        ),
    }
    | {
        name: type(GROUP_TESTS[name])("Always n/a here.")
        for name in GROUP_TESTS.keys() - _TESTS.keys()
    }
)

GROUP_SAMPLE = {
    "sample": _SAMPLE["sample"],
    "measure": Text(
        "subjects (the group's size), a covariate, a predictor, or a measure of the data's quality."
    ),
    "role": Text("size, covariate, predictor, or quality (a measure that no test adjusts for)."),
    "category": Text("For a categorical covariate, the category that this row counts."),
    "group": Text("The group."),
    "n": "Its subjects who have the measure; or who are in the category.",
    "mean": "Their mean; or the category's share of the group.",
    "sd": "Their standard deviation.",
    "test": Text("Of all groups at once: welch, anova (Welch's), fisher (exact) or chi_square."),
    "p": "Its p-value, not adjusted. It is repeated in each of the measure's rows.",
} | _NOTE

GROUP_EFFECTS = _EFFECT | {name: text for name, text in _TESTS.items() if name != "primary"}

GROUP_MEANS = (
    _EFFECT
    | PATH
    | _SAMPLE
    | {
        "test": Text("student (the one-sample t test) or weighted (REML, Knapp-Hartung)."),
        "group": Text("The group."),
        "n": "Its number of subjects.",
        "sd": "Their standard deviation.",
        "mean": "Their mean, which is tested against zero. It is not adjusted for covariates.",
    }
    | _INFERENCE
    | {"t": "The t statistic.", "p_adjusted": "Adjusted over this group's paths."}
    | _ADJUSTMENT
    | _TAU2
    | _NOTE
)

GROUP_OMNIBUS = (
    {name: Text(f"{text} n/a in a test of all paths at once.") for name, text in PATH.items()}
    | _SAMPLE
    | {
        "test": Text(
            "permutation (all paths at once) or anova (Welch's, of one path in all groups)."
        )
    }
    | _CONTRAST
    | {
        "n": "The number of subjects.",
        "statistic": "The sum of the paths' squared z; for anova, F.",
        "df1": "The numerator's degrees of freedom.",
        "df2": "The denominator's degrees of freedom.",
        "p": "The p-value.",
        "p_adjusted": "Adjusted over the paths (anova) or the terms of this contrast and test.",
    }
    | _NOTE
)

GROUP_LEFT_OUT = WHO | {
    "left_out_of": Text(
        "What this subject, who has a valid fit, is not in: all tests, or one slope."
    ),
    "reason": Text("missing_covariate, missing_predictor or incomplete_pair."),
    "details": Text("What is lacking."),
}

GATING_COUNTS = {
    "group": Text("The group."),
    "status": Text("included, poor_fit, invalid or unusable."),
    "reason": Text("any (everyone with this status), or one reason. A subject can have several."),
    "n": "The number of subjects.",
    "n_listed": "The number of participants in the group.",
    "share": "n over n_listed.",
}

GATING_TESTS = {
    "excluded": Text(
        "Who counts as excluded: any (all but the included, among everyone listed) or "
        "poor_fit (among valid fits)."
    ),
    "against": Text("What exclusion is set against: group, or a column of subjects.tsv."),
    "test": Text("fisher (exact) for groups; welch for a column."),
    "group_a": Text("The first group; against a column, the excluded."),
    "group_b": Text("The second group; against a column, the included."),
    "n_a": "The number of subjects in the first.",
    "n_b": "The number of subjects in the second.",
    "mean_a": "The share of the first group that is excluded; or the column's mean.",
    "mean_b": "The same for the second.",
    "p": "The two-sided p-value, not adjusted.",
} | _NOTE

GATING_CONCLUSIONS = (
    _EFFECT
    | PATH
    | {"scale": _SAMPLE["scale"]}
    | _TEST
    | _CONTRAST
    | {
        "primary": Text("true where one of the two samples is the primary analysis."),
        "difference_gated": "The estimate among included subjects.",
        "difference_all": "The estimate among all valid fits.",
        "p_adjusted_gated": "The adjusted p-value among included subjects.",
        "p_adjusted_all": "The adjusted p-value among all valid fits.",
        "conclusion_gated": Text(
            "positive or negative (adjusted p below 0.05), none, or untested."
        ),
        "conclusion_all": Text("The same among all valid fits."),
        "differs": Text("true if both samples were tested, and the conclusions differ."),
    }
)

VARIANT_TESTS = {name: text for name, text in GROUP_TESTS.items() if name != "primary"}
VARIANT = {"variant": Text("The variant's name; main is the study itself.")}
