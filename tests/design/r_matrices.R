# Writes r_matrices.tsv: R's model matrices for birthwt, on some of its rows and on new ones. Run it from this folder.
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
data <- read.csv("../../data/birthwt.csv", stringsAsFactors = TRUE)
new <- data[c(5, 60, 120), ]
new$age <- c(10, 27.5, 52)
new$lwt <- c(300, 133, 61)
formulas <- c(
  ".", ". - low - age", "(. - low - ptl - ht - ui - ftv)^2", "(age + lwt + race)^3", "(age:lwt + race + smoke)^2",
  "age * race", "race * factor(smoke)", "race / age", "race / factor(smoke)", "(age + lwt) / smoke",
  "race + age %in% race", "age %in% race", "age * lwt * smoke - age:lwt", "age:lwt + age", "0 + race + age",
  "race - 1", "-1 + race:age", "0 + race * factor(smoke)", "0 + age + 1", "age - 0", "+age + -lwt", "`age` + log(`lwt`)",
  "I(age^2)", "I(-age^2)", "I(2^-ftv)", "I(2^ftv^2)", "I(age^2 / lwt * 3 + 1)", "I(lwt - age - ftv)", "I(lwt^9)",
  "I(2 * age %% 7)", "I(-age %/% 4)", "I(age > 25 & lwt < 130 | smoke == 1)", "I(!age > 25)", "I(smoke + ht == 1L)",
  "I(race == 'white')", "I(race %in% c('black', 'other'))", "I(ftv %in% 1:2)", "I(age * 1e-2 + .5 + pi * TRUE)",
  "log(lwt) + log1p(ftv) + sqrt(age) + exp(ptl) + abs(age - 25)", "log(lwt, 2) + log(age, base = 10) + log10(lwt)",
  "pmin(age, 25) + pmax(age, lwt / 5) + round(lwt / 7, 1) + floor(age / 10) + ceiling(age / 10)",
  "I(age > 25) / lwt", "0 + I(age > 25) + I(lwt > 120)", "I(ht == 1) * I(ui == 1)",
  "ifelse(age > 20, lwt, 0)", "as.numeric(age > 20)", "factor(ftv) + as.factor(ht)", "factor(age > 20)",
  "factor(smoke, levels = c(1, 0), labels = c('yes', 'no'))", "factor(ftv, 0:6, c('a', 'b', 'c', 'c', 'c', 'c', 'c'))",
  "relevel(race, ref = 'white')", "relevel(factor(ftv), ref = '2')", "relevel(factor(ftv), ref = 2)",
  "cut(age, c(0, 19, 25, Inf))", "cut(age, breaks = c(10, 19, 52), right = FALSE, include.lowest = TRUE)",
  "interaction(race, smoke)", "C(race, contr.sum)", "C(race, contr.helmert)", "C(race, contr.poly)",
  "scale(age)", "scale(age, scale = FALSE)", "scale(age, center = FALSE)", "scale(age, center = 20, scale = 5)",
  "poly(age, 1)", "poly(age, 4)", "poly(age, degree = 3, raw = T)", "poly(log(lwt), 2) * race",
  "bs(lwt)", "bs(lwt, df = 6)", "bs(lwt, 4, degree = 1)", "bs(age, knots = c(20, 30), degree = 2)",
  "0 + bs(age, df = 6, intercept = TRUE)", "bs(age, df = 5, Boundary.knots = c(16, 40))", "bs(ftv, df = 6)",
  "ns(lwt)", "ns(lwt, 2)", "splines::ns(lwt, df = 5)", "ns(age, knots = c(20, 30))", "ns(ftv, 3)",
  "0 + ns(age, df = 4, intercept = TRUE)", "ns(age, df = 3, Boundary.knots = c(16, 40))",
  "ns(age, knots = quantile(age, c(0.3, 0.6)))", "ns(age, 2):poly(lwt, 2)"
)
lines <- sapply(formulas, function(right) {
  frame <- suppressWarnings(model.frame(as.formula(paste("bwt ~", right)), data))
  both <- suppressWarnings(model.matrix(terms(frame), rbind(data, new)))[c(1:3, 100, 189:192), , drop = FALSE]
  paste(right, paste(signif(t(both), 12), collapse = " "), sep = "\t")
})
writeLines(lines, "r_matrices.tsv")
