# How the parity tests and the sweep call lavaan, and its results as plain lists.
suppressMessages(library(lavaan))

described <- function(fit) {
  rows <- parameterEstimates(fit, remove.eq = TRUE)
  rows[c("std", "std_se")] <- standardizedSolution(fit, remove.eq = TRUE)[c("est.std", "se")]
  rows <- rows[!(rows$op == "=~" & rows$lhs == rows$rhs), ]  # the mark of a phantom variable
  named <- function(table) {
    groups <- lavInspect(fit, "group.label")
    table$group <- if (length(groups)) c("", groups)[table$group + 1] else rep("", nrow(table))
    table
  }
  list(parameters = named(rows)[c("lhs", "op", "rhs", "group", "est", "se", "std", "std_se", "ci.lower", "ci.upper")],
       indices = as.list(unclass(fitMeasures(fit))), named = named)
}

# lavaan's names for the arguments of sem_core.fit.
lavaan_fit <- function(model, data, ours = list(), ...) {
  theirs <- list(model, data = data, group = ours[["group"]], ...)
  if (!is.null(ours$equal)) theirs$group.equal <- ours$equal
  if (!is.null(ours$unequal)) theirs$group.partial <- ours$unequal
  if (!is.null(ours$intercepts)) theirs$meanstructure <- ours$intercepts
  if (!is.null(ours$fixed_x)) theirs$fixed.x <- ours$fixed_x
  if (!is.null(ours$likelihood)) theirs$likelihood <- ours$likelihood
  if (identical(ours$estimator, "fiml")) theirs$missing <- "ml"
  if (identical(ours$estimator, "gls")) theirs$estimator <- "GLS"
  if (identical(ours$errors, "robust")) theirs$estimator <- "MLM"
  else if (!is.null(ours$errors)) theirs$information <- ours$errors
  if (identical(ours$estimator, "MLM")) theirs$estimator <- "MLM"
  theirs$std.lv <- ours$std_lv
  theirs$orthogonal <- ours$orthogonal
  suppressWarnings(do.call(if (is.null(ours$defaults)) "sem" else ours$defaults, theirs))
}
