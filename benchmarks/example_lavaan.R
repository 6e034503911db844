# The loop that a lavaan user would write: each subject from several starts, keeping the best fit.
# The model is parsed once. Only a subject's first start gives errors and tests.
given <- jsonlite::fromJSON(file("stdin"))
from <- given$paths[, 1]; to <- given$paths[, 2]; vars <- given$names
model <- lavaan::lavaanify(paste(sprintf("%s ~ %s", to, from), collapse = "\n"), auto.var = TRUE, fixed.x = FALSE)
is_path <- model$op == "~"
set.seed(0)

best_of <- function(i) {
  S <- matrix(given$covs[i, , ], length(vars), dimnames = list(vars, vars))
  fits <- lapply(seq_len(given$starts), function(start) {
    if (start == 1) return(lavaan::lavaan(model, sample.cov = S, sample.nobs = given$n[i]))
    model$ustart[is_path] <- runif(sum(is_path), -0.5, 0.5)
    lavaan::lavaan(model, sample.cov = S, sample.nobs = given$n[i], se = "none", test = "none", baseline = FALSE, h1 = FALSE)
  })
  best <- fits[[which.min(sapply(fits, function(fit) fit@optim$fx))]]
  lavaan::coef(best)[paste0(to, "~", from)]
}
invisible(suppressWarnings(best_of(1)))
time <- system.time(paths <- suppressWarnings(t(sapply(seq_along(given$n), best_of))))
cat(jsonlite::toJSON(list(seconds = time[["user.self"]] + time[["sys.self"]], paths = unname(paths)), digits = 10, auto_unbox = TRUE), "\n")
