"""The columns of the result tables, with the words that their sidecars explain them in."""

SLICE = {
    "model": "The model's name in the study file.",
    "session": "The session.",
    "condition": "The task condition.",
}
"""What tells apart the analyses of one study. The last two appear only if the study has them."""

_WHO = {"subject": "The participant's id.", "group": "The participant's group."}
_PATH = {"source": "The region that the path leaves.", "target": "The region that the path enters."}

SUBJECTS = _WHO | {
    "status": "included, poor_fit, invalid, unusable or not_compared.",
    "reasons": "The gates that failed, separated by semicolons; or why no fit was made.",
    "n_volumes": "The number of volumes in the covariance.",
    "n_effective": "The number of independent volumes that they are worth, given autocorrelation.",
    "chisq": "The model's chi-square, at the sample size that the study chose.",
    "df": "Its degrees of freedom.",
    "pvalue": "Its p-value.",
    "srmr": "The standardised root mean square residual.",
    "rmsea": "The root mean square error of approximation.",
    "rmsea_low": "The lower end of RMSEA's 90% interval.",
    "rmsea_high": "The upper end of RMSEA's 90% interval.",
    "cfi": "The comparative fit index.",
    "tli": "The Tucker-Lewis index.",
    "gfi": "The goodness-of-fit index.",
    "agfi": "The adjusted goodness-of-fit index.",
    "aic": "Akaike's information criterion.",
    "bic": "The Bayesian information criterion.",
    "srmr_cutoff": "The largest SRMR that passes for this subject.",
    "rmsea_cutoff": "The largest RMSEA that passes for this subject.",
    "starts_converged": "The number of starts that reached a minimum.",
    "starts_at_best": "The number of starts that reached the reported minimum.",
    "spectral_radius": "The largest modulus among the path matrix's eigenvalues; stable below 1.",
    "condition_number": "Of the information matrix, scaled to a unit diagonal.",
    "details": "The causes in words, and anything else worth knowing.",
}

PATHS = (
    _WHO
    | _PATH
    | {
        "estimate": "The path coefficient, in the units of the series.",
        "se": "Its standard error.",
        "standardized": "The coefficient in standard deviations of source and target.",
        "standardized_se": "Its standard error.",
        "spread": "The path's range among equally good starts, in about standardised units.",
        "se_inflation": "Its standard error, over what it would be were all else known.",
    }
)

GROUP_TESTS = _PATH | {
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

TEXT = frozenset(
    {
        *SLICE,
        *_WHO,
        *_PATH,
        "status",
        "reasons",
        "details",
        "sample",
        "scale",
        "test",
        "group_a",
        "group_b",
        "note",
    }
)
"""The columns that hold text, whatever it looks like."""
