# Writes group_tests.json: R's second-level results on simulated paths. Run from this folder.
set.seed(2)
group <- factor(rep(c("a", "b", "c"), c(9, 14, 11)))
n <- length(group)
d <- data.frame(
  group, age = round(runif(n, 20, 60)) + 6 * (group == "a"),
  site = sample(c("x", "y", "z"), n, TRUE), score = round(rnorm(n, 10, 3), 1)
)
se <- matrix(round(runif(3 * n, 0.03, 0.15), 3), n)
spread <- c(0.2, 0.1, 0.05)[group]
y <- round(cbind(
  rnorm(n, c(0.5, 0.3, 0.3)[group] + 0.004 * d$age, spread), rnorm(n, 0.02 * d$score, spread),
  rnorm(n, 0.3, se[, 3] / 2) # less spread than the errors imply, so that tau2 is zero
), 3)
d$y <- y[, 1]
d$group <- relevel(group, "b")
a <- d$y[group == "a"]
b <- d$y[group == "b"]

from_t <- function(test) {
  list(t = test$statistic, df = test$parameter, p = test$p.value, ci_low = test$conf.int[1], ci_high = test$conf.int[2])
}
from_lm <- function(fit, term) {
  row <- coef(summary(fit))[term, ]
  list(estimate = row[1], se = row[2], t = row[3], p = row[4], df = fit$df.residual, ci_low = confint(fit)[term, 1])
}
# HC2 and its Satterthwaite degrees of freedom, from their definitions, with n x n matrices.
sandwich <- function(fit, term) {
  x <- model.matrix(fit)
  maker <- diag(n) - x %*% solve(crossprod(x), t(x))
  w <- solve(crossprod(x), t(x))[term, ]^2 / (1 - hatvalues(fit))
  level <- ave(w * resid(fit)^2, group, FUN = sum) / ave(w * diag(maker), group, FUN = sum)
  form <- diag(w * level) %*% maker
  list(estimate = coef(fit)[term], se = sqrt(sum(w * resid(fit)^2)), df = sum(diag(form))^2 / sum(diag(form %*% form)))
}
from_rma <- function(path, mods, rows = TRUE, term = 2) {
  own <- cbind(d, value = y[, path], error = se[, path])[rows, ]
  fit <- metafor::rma(value, sei = error, mods = mods, data = own, test = "knha",
                      control = list(threshold = 1e-12))
  list(estimate = fit$beta[term], se = fit$se[term], p = fit$pval[term], ci_low = fit$ci.lb[term], tau2 = fit$tau2)
}
anova <- oneway.test(y ~ group, d)
adjusted <- lm(y ~ group + age + site, d)
slope <- lm(y ~ score + group + age + site, d)
p <- c(0.01, NA, 0.04, 0.03, 0.5)
tables <- list(c(3, 20, 11, 25), c(0, 10, 0, 12), c(5, 10, 5, 10), c(70, 120, 52, 120), c(9, 9, 2, 30))

jsonlite::write_json(list(
  group = as.integer(group) - 1, age = d$age, site = d$site, score = d$score, values = y, errors = se,
  p = p, fdr = p.adjust(p, "BH"), holm = p.adjust(p, "holm"),
  welch = from_t(t.test(a, b)), student = from_t(t.test(a, b, var.equal = TRUE)), mean = from_t(t.test(a)),
  paired = from_t(t.test(y[group == "a", 1], y[group == "a", 2], paired = TRUE)),
  hedges_g = metafor::escalc("SMD", m1i = mean(a), m2i = mean(b), sd1i = sd(a), sd2i = sd(b), n1i = 9, n2i = 14)$yi[1],
  lm = from_lm(adjusted, "groupa"), lm_slope = from_lm(slope, "score"),
  hc2 = sandwich(adjusted, "groupa"), hc2_slope = sandwich(slope, "score"),
  rma = lapply(1:3, from_rma, ~ group + age + site), rma_slope = from_rma(2, ~ score + group + age + site),
  rma_mean = from_rma(1, ~1, group == "a", 1),
  anova = list(statistic = anova$statistic, df1 = anova$parameter[1], df2 = anova$parameter[2], p = anova$p.value),
  fisher = lapply(tables, function(k) {
    list(counts = k, p = fisher.test(matrix(c(k[1], k[2] - k[1], k[3], k[4] - k[3]), 2))$p.value)
  })
), "group_tests.json", digits = 12, auto_unbox = TRUE, na = "null")
