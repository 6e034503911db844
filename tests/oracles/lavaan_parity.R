# Writes lavaan_parity.json: data sets, and lavaan's results for models of raw data. Run from here.
# Holzinger and Swineford's (1939) pupils and Bollen's (1989) countries are as lavaan ships them.
# The other data, and every missing value, are simulated.
source("lavaan_common.R")

set.seed(2)
holes <- function(data, columns, share) {
  for (name in columns) data[runif(nrow(data)) < share, name] <- NA
  data
}
pupils <- HolzingerSwineford1939[c(paste0("x", 1:9), "ageyr", "sex", "school")]
pupils[1:9] <- round(pupils[1:9], 4)
n <- 160
level <- rnorm(n, 5); slope <- rnorm(n, 1, 0.5) + 0.2 * (level - 5); x <- rnorm(n, 2)
growth <- data.frame(sapply(0:3, function(t) level + 0.4 * x + slope * t + rnorm(n, 0, 0.8)), x)
names(growth)[1:4] <- paste0("t", 1:4)
M <- 1 + 0.5 * x + rnorm(n); Y <- 2 + 0.2 * x + 0.4 * M + rexp(n); Z <- 0.5 * Y + rnorm(n)
mediation <- data.frame(X = x, M = ifelse(x > 2.6, NA, M), Y = ifelse(runif(n) < 0.2, NA, Y), Z)
data <- list(pupils = pupils, countries = round(PoliticalDemocracy, 4), growth = round(growth, 3),
             mediation = round(mediation, 3), gappy_pupils = holes(pupils, 1:9, 0.1),
             uneven = round(data.frame(X = 50 * x + 300, M = M / 10, Y = 20 * Y + 100, Z), 4),
             gappy_growth = round(holes(growth, 2:4, 0.2), 3),
             gappy_predictor = round(holes(mediation, "X", 0.15), 3))

factors <- "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
democracy <- "ind60 =~ x1 + x2 + x3; dem60 =~ y1 + y2 + y3 + y4; dem65 =~ y5 + y6 + y7 + y8
  dem60 ~ a*ind60; dem65 ~ c*ind60 + b*dem60
  y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8
  indirect := a*b; total := c + indirect"
curve <- "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4; s =~ 0*t1 + 1*t2 + 2*t3 + 3*t4
  t1 + t2 + t3 + t4 ~ 0*1; i + s ~ 1"
mediated <- "M ~ a*X; Y ~ c*X + b*M; ab := a*b; share := ab/(ab + c)"
paths <- "x5 ~ x4 + ageyr; x6 ~ x5 + x1; x9 ~ x6"
loop <- "x2 ~ x1 + x5\nx5 ~ x4 + x2\nx2 ~~ x5\nx6 ~ x5"
times <- "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4; s =~ 0*t1 + 1*t2 + 2*t3 + 3*t4"
spelt_out <- "f =~ 1*x1 + x2 + x3; g =~ 1*x4 + x5 + x6; f ~~ f; g ~~ g
  x1 ~~ x1; x2 ~~ x2; x3 ~~ x3; x4 ~~ x4; x5 ~~ x5; x6 ~~ x6"
mimic <- "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6; f + g ~ ageyr + sex; x3 ~ sex; x9 ~ f; x8 ~ x9; g ~~ 0*x8"
case <- function(model, data, ..., diagnose = FALSE, score = FALSE)
  list(model = model, data = data, options = list(...), diagnose = diagnose, score = score)
cases <- list(
  factors = case(factors, "pupils", diagnose = TRUE, score = TRUE),
  factors_means = case(factors, "pupils", intercepts = TRUE),
  factors_observed = case(factors, "pupils", errors = "observed"),
  factors_robust = case(factors, "pupils", errors = "robust", diagnose = TRUE),
  means_gls = case(paste(factors, "\nx1 + x3 ~ m*1"), "pupils", estimator = "gls"),
  democracy = case(democracy, "countries", diagnose = TRUE, score = TRUE),
  democracy_robust = case(democracy, "countries", errors = "robust"),
  equalities = case("f =~ x1 + a*x2 + b*x3; g =~ x4 + c*x5 + d*x6; a == b; d == 0.9; e := b*c", "pupils"),
  growth = case(curve, "growth", diagnose = TRUE),
  growth_observed = case(curve, "growth", errors = "observed"),
  growth_predicted = case(paste(curve, "; i + s ~ x"), "growth"),
  growth_robust = case(paste(curve, "; i + s ~ x"), "growth", errors = "robust"),
  growth_missing = case(curve, "gappy_growth", estimator = "fiml"),
  zero_intercept = case("x5 ~ 0*1 + x4; x6 ~ x5 + 1; x9 ~ x6", "pupils"),
  predictor_intercept = case("x5 ~ x4 + x1 + x2; x4 ~ 1; x6 ~ x5", "pupils"),
  paths_means = case(paths, "pupils", intercepts = TRUE, diagnose = TRUE),
  paths_robust = case(paths, "pupils", errors = "robust"),
  paths_random = case(paths, "pupils", intercepts = TRUE, fixed_x = FALSE),
  loop = case(loop, "pupils"),
  badly_scaled = case(paste(mediated, "; Z ~ Y"), "uneven", intercepts = TRUE),
  mediation_missing = case(mediated, "mediation", estimator = "fiml"),
  chain_missing = case(paste(mediated, "; Z ~ Y"), "mediation", estimator = "fiml", diagnose = TRUE),
  predictor_missing = case(paste(mediated, "; Z ~ Y"), "gappy_predictor", estimator = "fiml", fixed_x = FALSE),
  two_predictors_missing = case(paths, "gappy_pupils", estimator = "fiml", fixed_x = FALSE),
  factors_missing = case(factors, "gappy_pupils", estimator = "fiml", diagnose = TRUE, score = TRUE),
  factors_missing_expected = case(factors, "gappy_pupils", estimator = "fiml", errors = "expected"),
  loop_missing = case(loop, "gappy_pupils", estimator = "fiml", fixed_x = FALSE),
  configural = case(factors, "pupils", group = "school", diagnose = TRUE),
  metric = case(factors, "pupils", group = "school", equal = "loadings"),
  scalar = case(factors, "pupils", group = "school", equal = c("loadings", "intercepts"), score = TRUE),
  partial = case(factors, "pupils", group = "school", equal = c("loadings", "intercepts", "residuals"), unequal = c("x3 ~ 1", "visual =~ x2")),
  configural_robust = case(factors, "pupils", group = "school", errors = "robust"),
  scalar_robust = case(factors, "pupils", group = "school", equal = c("loadings", "intercepts"), errors = "robust"),
  scalar_missing = case(factors, "gappy_pupils", group = "school", equal = c("loadings", "intercepts"), estimator = "fiml"),
  group_labels = case("x5 ~ c(a, b)*x4 + c(0, NA)*x1; x6 ~ p*x5 + start(c(0.1, 0.2))*x1; gap := a - b", "pupils", group = "sex"),
  group_regressions = case(loop, "pupils", group = "school", equal = "regressions"),
  group_gls = case(factors, "pupils", group = "school", estimator = "gls"),
  group_wishart = case(factors, "pupils", group = "school", likelihood = "wishart"),
  as_cfa = case(factors, "pupils", defaults = "cfa", estimator = "MLM"),
  as_growth = case(times, "growth", defaults = "growth", score = TRUE),
  as_growth_predicted = case(paste(times, "; i + s ~ x"), "growth", defaults = "growth", score = TRUE),
  as_growth_missing = case(times, "gappy_growth", defaults = "growth", estimator = "fiml"),
  as_growth_groups = case("i =~ 1*x4 + 1*x5 + 1*x6; x5 + x6 ~ 1", "pupils", defaults = "growth", group = "school"),
  as_lavaan = case(spelt_out, "pupils", defaults = "lavaan"),
  as_lavaan_means = case(paste(spelt_out, "; x2 + x3 + x5 + x6 ~ 1; f ~ 1 + ageyr; g ~ 1 + f"), "pupils", defaults = "lavaan"),
  as_lavaan_exact = case("f =~ x1 + x2 + x3; g =~ x4; f ~~ g; x1 ~~ x1; x2 ~~ x2; x3 ~~ x3", "pupils", defaults = "lavaan", std_lv = TRUE),
  std_lv = case(factors, "pupils", std_lv = TRUE, diagnose = TRUE, score = TRUE),
  std_lv_structural = case(paste(factors, "\nspeed ~ visual + textual"), "pupils", std_lv = TRUE),
  std_lv_freed = case("f =~ x1 + x2 + x3; g =~ x4 + 1*x5 + x6; g ~~ NA*g; f ~~ f", "pupils", std_lv = TRUE),
  std_lv_metric = case(factors, "pupils", std_lv = TRUE, group = "school", equal = "loadings"),
  orthogonal = case(paste(factors, "\nvisual ~~ speed"), "pupils", orthogonal = TRUE),
  orthogonal_outcomes = case(paste(factors, "\ntextual + speed + ageyr ~ visual"), "pupils", orthogonal = TRUE, std_lv = TRUE),
  mimic = case(mimic, "pupils", score = TRUE),
  mimic_means = case(mimic, "pupils", intercepts = TRUE, score = TRUE),
  phantom = case("f =~ x1 + x2 + x3 + x9; p =~ 0; f ~ start(0.8)*p; p ~~ 1*p; f ~~ 0*f", "pupils"),
  copies = case('f =~ x1 + x2 + equal("f =~ x2")*x3 + equal("f=~x1")*x9; x2 ~~ equal("x1~~x1")*x2', "pupils"),
  copies_by_name = case('f =~ x4 + a*x5 + equal("a")*x6 + x1; x4 ~ 1; x1 ~ label("x4~1")*1', "pupils"),
  copies_in_groups = case('f =~ x4 + equal(c("", "f=~x5"))*x5 + x6 + equal(c("f=~x6.g2", ""))*x1', "pupils", group = "school"),
  constants = case("f =~ x1 + (1/2)*x2 + sqrt(1/2)*x3 + 2*0.3*x9 + (1 + 1)/5*x4 + -1/10*ageyr + start(1/2)*x8", "pupils"),
  contradictions = case("f =~ NA*x1 + 0.5*x1 + 0.5*x2 + NA*x2 + x3 + x9; f ~~ 1*f", "pupils"),
  two_factors = case("p =~ x1 + x2 + x3; q =~ x4 + x5 + x6", "pupils"),
  crossed_marker = case("p =~ x1 + x2 + x3; q =~ x1 + start(5)*x4 + start(5)*x5 + start(5)*x6; q ~~ start(0.04)*q", "pupils")
)

# A tighter tolerance than lavaan's own, except under == or with a phantom, where it makes lavaan stop short.
fits <- lapply(cases, function(one) lavaan_fit(one$model, data[[one$data]], one$options, em.h1.tol = 1e-10,
  control = list(rel.tol = if (grepl("==|=~ 0;", one$model)) 1e-10 else 1e-14), optim.force.converged = TRUE))
results <- Map(function(one, fit) {
  found <- described(fit)
  if (one$diagnose) {
    changes <- suppressWarnings(modindices(fit))
    changes$group <- if (is.null(changes$group)) 1 else changes$group
    found$modifications <- found$named(changes)[c("lhs", "op", "rhs", "group", "mi", "epc", "sepc.all")]
    last <- function(x) if (is.null(one$options$group)) x else x[[length(x)]]
    found$r_squared <- as.list(last(lavInspect(fit, "r2")))
    found$names <- lavNames(fit)
    kinds <- c(raw = "raw", correlation = "cor.bentler", normalized = "normalized", standardized = "standardized")
    found$residuals <- lapply(kinds, function(type) with(last(resid(fit, type)), unname(cbind(unclass(cov), if (is.numeric(mean)) unclass(mean)))))
  }
  if (one$score) {
    # The first rows of the last group, with what the model says of them.
    last <- function(x) if (is.null(one$options$group)) x else x[[length(x)]]
    first_rows <- function(x) as.data.frame(unclass(last(x))[1:15, , drop = FALSE])
    found$rows <- head(last(lavInspect(fit, "case.idx")), 15) - 1
    found$scores <- lapply(c(regression = "regression", bartlett = "Bartlett"), function(method)
      first_rows(lavPredict(fit, method = method))[lavNames(fit, "lv")])
    found$indicators <- first_rows(lavPredict(fit, type = "ov"))[setdiff(lavNames(fit, "ov.ind"), lavNames(fit, "eqs.y"))]
    if (!is.null(fitted(fit)$mean) && is.null(one$options$estimator))
      found$hidden <- first_rows(lavPredictY(fit, ynames = lavNames(fit)[3:4], xnames = lavNames(fit)[-(3:4)]))
    found$implied <- with(last(fitted(fit)), list(cov = as.list(as.data.frame(unclass(cov))), mean = if (is.numeric(mean)) as.list(mean)))
  }
  c(one[1:3], found[names(found) != "named"])
}, cases, fits)
tests <- list(plain = lavTestLRT(fits$configural, fits$metric, fits$scalar),
              robust = lavTestLRT(fits$configural_robust, fits$scalar_robust),
              marker = lavTestLRT(fits$two_factors, fits$crossed_marker))
tests <- lapply(tests, function(test) list(chisq_diff = I(test[-1, "Chisq diff"]), pvalue = I(test[-1, "Pr(>Chisq)"])))
jsonlite::write_json(list(data = data, cases = results, tests = tests), "lavaan_parity.json",
                     digits = I(9), auto_unbox = TRUE, na = "null", dataframe = "columns")
