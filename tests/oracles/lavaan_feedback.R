# Rscript tests/oracles/lavaan_feedback.R > tests/oracles/lavaan_feedback.json
# Simulated data: a loop with a weak input, fitted by lavaan from the stable and the unstable side;
# the same loop completed; and correlations fitted with fixed residual variances.
suppressMessages(library(lavaan))
paths <- matrix(0, 5, 5, dimnames = list(LETTERS[1:5], LETTERS[1:5]))
paths[cbind(c(2, 3, 4, 2, 5), c(1, 2, 3, 4, 4))] <- c(0.15, 0.5, 0.5, 0.3, 0.4)
regressions <- function(fit) subset(parameterEstimates(fit), op == "~")$est
loop <- function(start) sprintf(
  "B ~ A + start(%f)*D; C ~ start(%f)*B; D ~ start(%f)*C; E ~ D", start, start, start)
fit <- function(model, cov, ...) suppressWarnings(
  sem(model, sample.cov = cov, sample.nobs = 80, fixed.x = FALSE, ...))
for (seed in 1:100) {
  set.seed(seed)
  cov <- cov(matrix(rnorm(400), 80) %*% t(solve(diag(5) - paths)))
  stable <- fit(loop(0.4), cov)
  unstable <- fit(paste(loop(2), "; B ~~ start(5)*B; C ~~ start(5)*C; D ~~ start(5)*D"), cov)
  if (lavInspect(unstable, "converged") &&
      fitMeasures(unstable, "chisq") < fitMeasures(stable, "chisq") - 0.5) break
}
completed <- fit("B ~ A + D; C ~ B; D ~ C; E ~ D; C ~ A; D ~ A; E ~ A + B + C", cov)
fixed <- fit("B ~ A + C; C ~ B; B ~~ 0.7*B; C ~~ 0.7*C", cov2cor(cov), sample.cov.rescale = FALSE)
cat(jsonlite::toJSON(digits = NA, auto_unbox = TRUE, list(
  cov = cov, stable = regressions(stable), stable_chisq = fitMeasures(stable, "chisq")[[1]],
  unstable = regressions(unstable), unstable_chisq = fitMeasures(unstable, "chisq")[[1]],
  completed = regressions(completed),
  fixed = regressions(fixed), fixed_chisq = fitMeasures(fixed, "chisq")[[1]]
)), "\n")
