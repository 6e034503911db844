# Writes sem_examples.json: every distinct specifyModel() example in the help pages of the R package
# sem, with the published moments or data that it ships, and sem's results. Run from here.
suppressMessages({library(sem); library(polycor)})
options(warn = -1)
etc <- function(name) system.file("etc", name, package = "sem")
moments <- function(file, names, n, ...) {
  lower <- readMoments(etc(file), names = strsplit(names, " ")[[1]], ...)
  list(S = lower + t(lower) - diag(diag(lower)), N = n)
}
samples <- list(
  peers = moments("R-DHP.txt", "ROccAsp REdAsp FOccAsp FEdAsp RParAsp RIQ RSES FSES FIQ FParAsp", 329, diag = FALSE),
  alienation = moments("S-Wheaton.txt", "Anomia67 Powerless67 Anomia71 Powerless71 Education SEI", 932),
  thurstone = moments("R-Thurstone.txt", "Sentences Vocabulary Sent.Completion First.Letters 4.Letter.Words Suffixes Letter.Series Pedigrees Letter.Group", 213, diag = FALSE),
  kerchoff = moments("R-Kerchoff.txt", "Intelligence Siblings FatherEd FatherOcc Grades EducExp OccupAsp", 737, diag = FALSE),
  blau = moments("R-Blau-Duncan.txt", "x1 x2 y3 y4 y5", 20700),
  wisc = moments("M-McArdle.txt", "WISC1 WISC2 WISC3 WISC4 UNIT", 204),
  bollen = list(S = cov(Bollen), N = 75),
  cnes = list(S = hetcor(CNES, std.err = FALSE)$correlations, N = 1529))

# An example is a file, or the lines with an arrow that follow a call; `covs` is an argument of it.
examples <- list()
for (page in tools::Rd_db("sem")) {
  file <- tempfile()
  tools::Rd2ex(page, file, commentDontrun = FALSE, commentDonttest = FALSE)
  lines <- if (file.exists(file)) readLines(file) else character()
  for (at in grep("<- *specifyModel\\(", lines)) {
    quoted <- function(before) regmatches(lines[at], regexec(paste0(before, '"([^"]+)"'), lines[at]))[[1]][2]
    rest <- lines[-(1:at)]
    drawn <- grepl("->|<-", rest) & !grepl("(", rest, fixed = TRUE)
    text <- if (!is.na(quoted("etc, *"))) readLines(etc(quoted("etc, *"))) else rest[seq_len(match(FALSE, drawn) - 1)]
    key <- gsub("[[:space:]]", "", paste(c(text, quoted("covs=")), collapse = ""))
    examples[[key]] <- list(text = text, covs = quoted("covs="))
  }
}

described <- function(text, model, fit, sample, ...) {
  free <- !is.na(model[, 2])
  list(text = paste(text, collapse = "\n"), sample = sample, latent = I(setdiff(fit$var.names, rownames(fit$S))), ...,
       parameters = data.frame(path = model[free, 1], est = coef(fit)[model[free, 2]],
                               se = sqrt(diag(vcov(fit)))[model[free, 2]], row.names = NULL))
}
as_lines <- function(rows) paste(rows[, 1], rows[, 2], rows[, 3], sep = ", ")
cases <- lapply(unname(examples), function(example) {
  arguments <- c(list(text = example$text, quiet = TRUE), if (!is.na(example$covs)) example["covs"])
  model <- suppressMessages(do.call(specifyModel, arguments))
  variables <- classifyVariables(model)
  shared <- sapply(samples, function(s) sum(rownames(s$S) %in% unlist(variables)) - nrow(s$S) / 100)
  name <- names(which.max(shared))
  given <- intersect(variables$exogenous, rownames(samples[[name]]$S))
  fit <- sem(model, samples[[name]]$S, samples[[name]]$N, fixed.x = if (length(given)) given, raw = name == "wisc")
  text <- c(example$text, as_lines(model[startsWith(model[, 2], "C[") %in% TRUE, , drop = FALSE]))
  described(text, model, fit, name, fixed_x = I(given), chisq = fit$criterion * (fit$N - !fit$raw), df = df.residual(fit))
})

# cfa(raw = TRUE) draws paths from the constant, which sem fits by FIML.
model <- suppressMessages(cfa(file = etc("model-Tests.txt"), raw = TRUE))
fit <- suppressMessages(sem(model, data = Tests, na.action = na.pass, objective = objectiveFIML, fixed.x = "Intercept"))
fiml <- described(as_lines(model), model, fit, "tests", data = Tests)

model <- suppressMessages(specifyModel(etc("model-Bollen.txt"), quiet = TRUE))
gls <- described(readLines(etc("model-Bollen.txt")), model, sem(model, data = Bollen, objective = objectiveGLS), "bollen")

samples <- lapply(samples, function(s) list(matrix = as.list(as.data.frame(s$S)), n = s$N))
jsonlite::write_json(list(samples = samples, cases = cases, fiml = fiml, gls = gls), "sem_examples.json",
                     digits = I(10), auto_unbox = TRUE, na = "null", dataframe = "columns")
