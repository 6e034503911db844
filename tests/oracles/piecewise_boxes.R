# Writes piecewise_boxes.json: mvtnorm's probabilities of boxes. Run from this folder.
set.seed(5)
one <- function(k) {
  r <- round(cov2cor(rWishart(1, k + 6, diag(k))[, , 1]), 3)
  low <- matrix(round(rnorm(8 * k, -0.4), 2), 8)
  high <- low + round(runif(8 * k, 0.2, 1.5), 2)
  low[runif(8 * k) < 0.3] <- -37
  high[runif(8 * k) < 0.15] <- 37
  exact <- mvtnorm::GenzBretz(maxpts = 3e6, abseps = 0, releps = 1e-6)
  p <- sapply(1:8, function(i) mvtnorm::pmvnorm(low[i, ], high[i, ], corr = r, algorithm = exact))
  list(correlation = r, low = low, high = high, log_p = log(p))
}
jsonlite::write_json(lapply(2:6, one), "piecewise_boxes.json", digits = 8)
