# Writes piecewise_nested.json: lme4's fits to simulated nested data. Run from this folder.
suppressMessages(library(lme4))
set.seed(11)
site <- rep(1:12, sample(12:22, 12, TRUE))
n <- length(site)
d <- data.frame(site, tree = sample(3, n, TRUE), year = sample(6, n, TRUE), trials = sample(3:9, n, TRUE))
effect <- function(group, sd) rnorm(max(group), 0, sd)[group]
tree <- (site - 1) * 3 + d$tree
d$x <- round(rnorm(n) + effect(site, 0.5), 3)
d$w <- round(rnorm(n), 3)
d$y <- round(2 + 0.5 * d$x + effect(site, 1) + effect(tree, 0.7) + effect(d$year, 0.5) + rnorm(n), 3)
d$count <- rpois(n, exp(0.7 + 0.4 * d$x + effect(site, 0.5) + effect(tree, 0.4)))
d$alive <- rbinom(n, 1, plogis(0.8 * d$x + effect(site, 1.2)))
d$hits <- rbinom(n, d$trials, plogis(0.5 * d$x + effect(site, 0.7)))
d$size <- round(exp(0.3 * d$x + effect(site, 0.5) + rnorm(n, 0, 0.4)), 3)

exact <- glmerControl("bobyqa", tolPwrss = 1e-12)
fits <- list(
  one = lmer(y ~ x + (1 | site), d, REML = FALSE),
  nested = lmer(y ~ x + (1 | site / tree), d, REML = FALSE),
  crossed = lmer(y ~ x + (1 | site) + (1 | year), d, REML = FALSE),
  log_size = lmer(log(size) ~ x + (1 | site), d, REML = FALSE),
  binary = glmer(alive ~ x + (1 | site), d, binomial, exact, nAGQ = 25),
  binomial = glmer(cbind(hits, trials - hits) ~ x + (1 | site), d, binomial, exact, nAGQ = 25),
  poisson = glmer(count ~ x + (1 | site), d, poisson, exact, nAGQ = 25),
  poisson_nested = glmer(count ~ x + (1 | site / tree), d, poisson, exact)
)
describe <- function(fit) list(
  logl = as.numeric(logLik(fit)), coefficients = unname(fixef(fit)),
  se = unname(sqrt(diag(as.matrix(vcov(fit))))), variances = I(sort(unname(unlist(VarCorr(fit)))))
)
ratio <- anova(fits$nested, update(fits$nested, . ~ . + w))
jsonlite::write_json(
  list(data = as.list(d), fits = lapply(fits, describe), added_w = ratio$Chisq[2]),
  "piecewise_nested.json", digits = 10, auto_unbox = TRUE
)
