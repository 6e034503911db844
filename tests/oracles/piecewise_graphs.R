# Writes piecewise_graphs.json: ggm's separations in random acyclic graphs. Run from this folder.
suppressMessages(library(ggm))
set.seed(7)
names <- LETTERS[1:6]
pairs <- combn(6, 2, simplify = FALSE)

one <- function(two_headed) {
  kind <- sample(0:2, length(pairs), TRUE, c(0.65 - two_headed, 0.35, two_headed))
  order <- sample(names)
  a <- matrix(0, 6, 6, dimnames = list(order, order))
  lines <- paste(names, "<->", names)
  for (k in which(kind > 0)) {
    p <- order[pairs[[k]]]
    if (kind[k] == 1) a[p[1], p[2]] <- 1 else a[p[1], p[2]] <- a[p[2], p[1]] <- 100
    lines <- c(lines, paste(p[1], c("->", "<->")[kind[k]], p[2]))
  }
  # For each pair without an edge, every set that m-separates it.
  separators <- list()
  for (k in which(kind == 0)) {
    p <- sort(order[pairs[[k]]])
    sets <- lapply(0:15, function(bits) setdiff(names, p)[bitwAnd(bits, 2^(0:3)) > 0])
    found <- Filter(function(given) msep(a, p[1], p[2], given), sets)
    separators[[paste(p, collapse = "")]] <- I(vapply(found, paste, "", collapse = ""))
  }
  basis <- if (two_headed == 0) vapply(basiSet(a), paste, "", collapse = "") else character()
  list(model = paste(lines, collapse = "; "), separators = separators, basis = I(basis))
}
graphs <- lapply(rep(c(0, 0.3), c(6, 24)), one)
jsonlite::write_json(graphs, "piecewise_graphs.json", auto_unbox = TRUE)
