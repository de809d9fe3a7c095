# Writes course.tsv: R's fits of the formulas in course.txt. Run it from this folder.
library(splines)
library(survival)
invisible(Sys.setlocale("LC_COLLATE", "C"))
bands <- list(esoph = c("agegp", "alcgp", "tobgp"), insurance = c("Group", "Age"))
answers <- NULL
for (line in grep("^[^#]", readLines("course.txt"), value = TRUE)) {
  if (startsWith(line, "[")) {
    head <- strsplit(gsub("[][]", "", line), " ")[[1]]
    data <- read.csv(paste0("../../data/", head[1], ".csv"), stringsAsFactors = TRUE)
    for (name in bands[[head[1]]]) data[[name]] <- ordered(data[[name]], unique(data[[name]]))
    next
  }
  if (head[2] == "cox") {
    fit <- coxph(as.formula(line), data, eps = 1e-11)
    values <- residuals(fit)
    size <- fit$loglik[length(fit$loglik)]
  } else {
    # With a smaller epsilon, glm() overlooks aliased columns.
    fit <- suppressWarnings(glm(as.formula(line), head[2], data, epsilon = 1e-9))
    values <- fitted(fit)
    size <- deviance(fit)
  }
  # A weighted sum stands for the rows that are not kept.
  rows <- seq_along(values)
  figures <- c(length(values), sum(!is.na(coef(fit))), size, sum(values * sin(rows)), values[c(1, 20, length(rows))])
  answers <- c(answers, paste(c(head, line, signif(figures, 10)), collapse = "\t"))
}
writeLines(answers, "course.tsv")
