# lavaan's side of lavaan_sweep.py, with its default optimiser and starts.
source(file.path(commandArgs(TRUE)[1], "..", "tests", "oracles", "lavaan_common.R"))
cases <- jsonlite::fromJSON(file("stdin"), simplifyDataFrame = FALSE)
answers <- lapply(cases, function(one) tryCatch({
  capture.output(fit <- lavaan_fit(one$model, read.csv(text = one$data), one$options, baseline = FALSE, em.h1.tol = 1e-8))
  stopifnot(lavInspect(fit, "converged"))
  rows <- parTable(fit)
  rows$group <- c("", lavInspect(fit, "group.label"), "")[rows$group + 1]
  list(chisq = fit@test[[1]]$stat, df = fit@test[[1]]$df, parameters = rows[c("lhs", "op", "rhs", "group", "est", "se")])
}, error = function(e) list()))
cat(jsonlite::toJSON(answers, digits = I(12), auto_unbox = TRUE, na = "null"), "\n")
