# lavaan's side of search.py. Each model is parsed once, and no baseline model is fitted.
given <- jsonlite::fromJSON(file("stdin"))
vars <- given$names
covs <- lapply(seq_len(dim(given$covs)[1]), function(i) matrix(given$covs[i, , ], length(vars), dimnames = list(vars, vars)))
invisible(loadNamespace("lavaan"))
time <- system.time(chisq <- t(mapply(function(model, indices) {
  table <- lavaan::lavaanify(model, fixed.x = FALSE)
  sapply(covs, function(S) {
    fit <- suppressWarnings(lavaan::lavaan(table, sample.cov = S, sample.nobs = given$n, baseline = FALSE))
    if (indices) suppressWarnings(lavaan::modindices(fit))
    fit@test[[1]]$stat
  })
}, given$work$model, given$work$indices)))
cat(jsonlite::toJSON(list(seconds = time[["user.self"]] + time[["sys.self"]], chisq = unname(chisq)), digits = 10, auto_unbox = TRUE), "\n")
