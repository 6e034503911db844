# Writes group_tests.json: R's second-level results on simulated paths. Run from this folder.
set.seed(2)
a <- round(rnorm(9, 0.5, 0.2), 3)
b <- round(rnorm(14, 0.3, 0.1), 3)
test <- t.test(a, b)
effect <- metafor::escalc("SMD", m1i = mean(a), m2i = mean(b), sd1i = sd(a), sd2i = sd(b), n1i = 9, n2i = 14)
p <- c(0.01, NA, 0.04, 0.03, 0.5)
jsonlite::write_json(list(
  a = a, b = b, p = p, bh = p.adjust(p, "BH"),
  welch = list(t = test$statistic, df = test$parameter, p = test$p.value, ci_low = test$conf.int[1],
               ci_high = test$conf.int[2], hedges_g = effect$yi[1])
), "group_tests.json", digits = 12, auto_unbox = TRUE, na = "null")
