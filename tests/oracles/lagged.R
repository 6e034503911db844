# Writes lagged.json: lavaan on the lagged matrix of gimme's simulated subjects.
# Run from this folder, with FMRI_SEM_DATA set.
suppressMessages(library(lavaan))
regions <- paste0("V", 1:5)
model <- paste(c(sprintf("%s ~ %slag", regions, regions), "V2 ~ V1 + V4lag", "V3 ~ V2", "V5 ~ V3 + V1lag"), collapse = "\n")
subjects <- sprintf("group_%d_%d", rep(1:2, each = 3), c(1:3, 13:15))
results <- lapply(setNames(nm = subjects), function(subject) {
  series <- read.csv(file.path(Sys.getenv("FMRI_SEM_DATA"), "sem-examples/gimme-simData", paste0(subject, ".csv")))[regions]
  lagged <- setNames(as.data.frame(embed(as.matrix(series), 2)), c(regions, paste0(regions, "lag")))
  fit <- lavaan(model, lagged, fixed.x = FALSE, auto.var = TRUE)
  paths <- subset(parameterEstimates(fit, standardized = TRUE), op == "~", c(lhs, rhs, est, se, std.all))
  list(paths = paths, indices = as.list(unclass(fitMeasures(fit, c("chisq", "df", "srmr", "rmsea", "cfi")))))
})
jsonlite::write_json(results, "lagged.json", digits = 10, auto_unbox = TRUE)
