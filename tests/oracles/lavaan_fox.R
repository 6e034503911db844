# Writes lavaan_fox.json: the data of Fox (2006), and what R's sem, polycor and boot make of them.
# Klein's (1950) economy and the 1997 Canadian National Election Study are as the sem package ships them.
suppressMessages({library(sem); library(polycor)})

klein <- transform(Klein, P.lag = c(NA, P[-22]), X.lag = c(NA, X[-22]))
instruments <- ~ G + T + Wg + I(Year - 1931) + K.lag + P.lag + X.lag
formulas <- c("C ~ P + P.lag + I(Wp + Wg)", "I ~ P + P.lag + K.lag", "Wp ~ X + X.lag + I(Year - 1931)", "log(C) ~ log(P) + I(P.lag^2) - 1")
equations <- lapply(formulas, function(text) {
  fit <- tsls(as.formula(text), instruments, data = klein)
  list(formula = text, coefficients = coef(fit), covariance = vcov(fit), residuals = c(residuals(fit)), fitted = c(fitted(fit)))
})

# Four items of four categories: the count of each combination, the first item running fastest.
cnes <- list(counts = c(table(CNES)), names = names(CNES), levels = levels(CNES[[1]]))
strict <- list(reltol = 1e-14, maxit = 20000)
pair <- function(found) list(rho = found$rho, se = sqrt(found$var[1]), chisq = found$chisq, df = found$df)
cnes$two_step <- combn(4, 2, function(k) pair(polychor(CNES[[k[1]]], CNES[[k[2]]], std.err = TRUE, control = strict)), FALSE)
cnes$last_ml <- polychor(CNES[[3]], CNES[[4]], ML = TRUE, control = strict)

set.seed(3)  # simulated
x <- round(rnorm(150, 10, 3), 2)
y <- cut(0.2 * x + rnorm(150), c(-Inf, 1, 2, 2.6, Inf), labels = FALSE)
serial <- list(x = x, y = y, two_step = pair(polyserial(x, y, std.err = TRUE, control = strict)),
               ml = pair(polyserial(x, y, ML = TRUE, std.err = TRUE, control = strict)))

# Intervals that the boot package makes of given replicates (simulated), for the mean of x^3.
draws <- boot::boot(x^3, function(v, i) mean(v[i]), 1999)
limits <- boot::boot.ci(draws, 0.9, c("norm", "perc", "bca"), L = x^3 - mean(x^3))
intervals <- list(draws = signif(c(draws$t), 7), normal = limits$normal[2:3], percentile = limits$percent[4:5], bca = limits$bca[4:5])

# Wheaton and others' (1977) covariance, as Fox prints it.
wheaton <- lavaan::getCov("11.834 6.947 9.364 6.819 5.091 12.532 4.783 5.028 7.495 9.986
  -3.839 -3.889 -3.841 -3.625 9.610 -21.899 -18.831 -21.748 -18.775 35.522 450.288")

jsonlite::write_json(list(wheaton = wheaton, klein = klein, equations = equations, cnes = cnes, serial = serial, intervals = intervals),
                     "lavaan_fox.json", digits = I(10), auto_unbox = TRUE, na = "null", dataframe = "columns")
