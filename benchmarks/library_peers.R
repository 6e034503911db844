# R's side of library.py. sem and OpenMx get the whole parameter table, in their own notations.
source(file.path(commandArgs(TRUE)[1], "..", "tests", "oracles", "lavaan_common.R"))
given <- jsonlite::fromJSON(file("stdin"))
suppressMessages(library(OpenMx))
mxOption(NULL, "Number of Threads", 1)

cpu <- function(work) sum(system.time(work, gcFirst = FALSE)[c("user.self", "sys.self")])
timed <- function(fit, calls = 2) {
  chisq <- fit()
  list(chisq = chisq, seconds = min(replicate(given$repeats, cpu(for (k in 1:calls) fit()))) / calls)
}

# sem() alone gives no table of errors, tests or standardised values. Where it can give no
# errors at all, a chi-square of -1 keeps it from counting.
tabulated <- function(fit) {
  sem::stdCoef(fit)
  tryCatch(summary(fit)$chisq, error = function(error) -1)
}

fits <- lapply(given$cases, function(one) {
  data <- read.csv(text = one$data)
  found <- list(lavaan = timed(function() lavaan_fit(one$model, data, one$options)@test[[1]]$stat))
  if (!is.null(one$options$group)) return(found)

  rows <- one$rows
  rows$value <- as.numeric(rows$value)
  free <- is.na(rows$value)
  labels <- ifelse(free, ifelse(rows$label == "", paste0("p", seq_along(free)), paste0("l", rows$label)), NA)
  means <- rows$op == "~1"
  fiml <- identical(one$options$estimator, "fiml")
  observed <- data[one$observed]
  if (!fiml && !any(means)) {
    text <- paste(sprintf("%s %s %s, %s, %s", rows$from, ifelse(rows$op == "~~", "<->", "->"), rows$to, labels, rows$value), collapse = "\n")
    found$sem <- timed(function() tabulated(sem::sem(sem::specifyModel(text = text, quiet = TRUE), cov(observed), nrow(data))))
  }
  variance <- rows$op == "~~" & rows$from == rows$to
  starts <- ifelse(free, ifelse(variance | rows$op == "=~", 1, 0), rows$value)
  found$OpenMx <- timed(function() {
    paths <- list(mxPath(rows$from[!means], rows$to[!means], arrows = 1 + (rows$op == "~~")[!means], free = free[!means], values = starts[!means], labels = labels[!means]))
    if (any(means)) paths$means <- mxPath("one", rows$to[means], free = free[means], values = starts[means])
    else if (fiml) paths$means <- mxPath("one", one$observed)
    sample <- if (fiml) mxData(observed, "raw") else mxData(cov(observed), "cov", numObs = nrow(data), means = if (any(means)) colMeans(observed) else NA)
    fit <- suppressWarnings(mxRun(mxModel(type = "RAM", manifestVars = one$observed, latentVars = as.character(unlist(one$latent)), unname(paths), sample), silent = TRUE))
    saturated <- if (fiml) mxRefModels(fit)$Saturated
    fit$output$minimum - if (fiml) mxRun(saturated, silent = TRUE)$output$minimum else fit$output$SaturatedLikelihood
  })
  found
})

factors <- given$cases[["Holzinger-Swineford"]]
fit <- lavaan_fit(factors$model, read.csv(text = factors$data))
data(CNES, package = "sem")
polychoric <- function(data) polycor::hetcor(data, std.err = FALSE)$correlations
items <- sprintf("F -> %1$s, l%1$s, NA\n%1$s <-> %1$s, v%1$s, NA", names(CNES))
fit_ordinal <- function() sem::sem(sem::specifyModel(text = paste(c(items, "F <-> F, NA, 1"), collapse = "\n"), quiet = TRUE), polychoric(CNES), nrow(CNES))
ordinal <- fit_ordinal()
data(Klein, package = "sem")
klein <- transform(Klein, P.lag = c(NA, P[-22]), X.lag = c(NA, X[-22]))
fox <- list(
  CNES = list(sem = timed(function() tabulated(fit_ordinal())),
              lavaan = timed(function() sem("F =~ MBSA2 + MBSA7 + MBSA8 + MBSA9", CNES, ordered = names(CNES))@test[[1]]$stat)),
  Klein = list(sem = timed(function() summary(sem::tsls(C ~ P + P.lag + I(Wp + Wg), ~ G + T + Wg + I(Year - 1931) + K.lag + P.lag + X.lag, data = klein))$s, 20)))
bootstraps <- list(factors = cpu(suppressWarnings(bootstrapLavaan(fit, given$replicates))),
                   polychoric = cpu(capture.output(sem::bootSem(ordinal, given$replicates, polychoric, CNES))))
cat("\n", jsonlite::toJSON(list(fits = fits, fox = fox, bootstraps = bootstraps), digits = 10, auto_unbox = TRUE), "\n")
