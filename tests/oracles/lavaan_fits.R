# Writes lavaan_fits.json: lavaan's results for covariance models. Run from this folder.
suppressMessages(library(lavaan))

hs <- cov(HolzingerSwineford1939[paste0("x", 1:9)])
pd <- cov(PoliticalDemocracy)
set.seed(1)
paths <- matrix(0, 6, 6, dimnames = rep(list(LETTERS[1:6]), 2))
paths[cbind(c(2, 3, 3, 4, 5, 3, 6, 6), c(1, 1, 2, 3, 4, 5, 5, 2))] <- c(.5, .3, .4, .5, .4, .3, .4, .3)
simulated <- cov(matrix(rnorm(1200), 200) %*% t(solve(diag(6) - paths)) %*% diag(c(1, 2, .5, 3, 1, 1.5)))
dimnames(simulated) <- dimnames(paths)

factors <- "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
loop <- "B ~ A\nC ~ A + B + E\nD ~ C\nE ~ D\nF ~ E + B"
case <- function(model, cov, n, estimator = "ml", likelihood = "normal") as.list(environment())
cases <- list(
  three_factors = case(factors, hs, 301),
  wishart = case(factors, hs, 301, likelihood = "wishart"),
  gls = case(factors, hs, 301, "gls"),
  uls = case(factors, hs, 301, "uls"),
  second_order = case(paste(factors, "\ng =~ visual + textual + speed"), hs, 301),
  unit_variances = case("f =~ NA*x1 + x2 + x3\ng =~ NA*x4 + x5 + x6\nf ~~ 1*f\ng ~~ 1*g", hs, 301),
  lone_indicator = case("f =~ x1 + x2 + x3\ng =~ x4\ng ~ f\nx5 ~ g", hs, 301),
  label_on_marker = case("f =~ a*x1 + x2 + x3\ng =~ x4 + a*x5 + x6", hs, 301),
  mimic = case("f =~ x4 + x5 + x6\nf ~ x1 + x2 + x3\nx9 ~ x1", hs, 301),
  democracy = case("ind60 =~ x1 + x2 + x3
    dem60 =~ y1 + a*y2 + b*y3 + c*y4
    dem65 =~ y5 + a*y6 + b*y7 + c*y8
    dem60 ~ ind60; dem65 ~ ind60 + dem60
    y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8", pd, 75),
  loop = case(loop, simulated, 200),
  loop_gls = case(loop, simulated, 200, "gls"),
  loop_uls = case(loop, simulated, 200, "uls"),
  reciprocal = case("x2 ~ x1 + x5\nx5 ~ x4 + x2\nx2 ~~ x5\nx6 ~ x5", hs, 301),
  predictors_gls = case("C ~ A + B\nD ~ C", simulated, 200, "gls"),
  terminal_outcomes = case("B ~ A\nC ~ B\nD + E ~ C", simulated, 200),
  fixed_and_equal = case("B ~ 0.9*A\nC ~ p*B + start(0.1)*A\nD ~ C\nF ~ p*D\nB ~~ v*B\nF ~~ v*F", simulated, 200),
  random_predictors = case("C ~ A + B\nD ~ C\nA ~~ B", simulated, 200),
  predictors_wishart = case("C ~ A + B\nD ~ C", simulated, 200, likelihood = "wishart")
)

results <- lapply(cases, function(one) {
  options <- list(one$model, sample.cov = one$cov, sample.nobs = one$n, estimator = one$estimator,
                  control = list(rel.tol = 1e-14), optim.force.converged = TRUE)
  if (one$estimator == "ml") options$likelihood <- one$likelihood
  if (one$estimator == "uls") options <- c(options, test = "browne.residual.nt")
  fit <- suppressWarnings(do.call("sem", options))
  rows <- parameterEstimates(fit)[c("lhs", "op", "rhs", "est", "se")]
  rows[c("std", "std_se")] <- standardizedSolution(fit)[c("est.std", "se")]
  indices <- as.list(unclass(fitMeasures(fit)))
  if (one$estimator == "uls") indices <- list(chisq = fit@test$browne.residual.nt$stat, df = indices$df, srmr = indices$srmr)
  c(one, list(names = colnames(one$cov), parameters = rows, indices = indices))
})
jsonlite::write_json(results, "lavaan_fits.json", digits = 12, auto_unbox = TRUE, na = "null")
