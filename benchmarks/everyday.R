# The CPU seconds of glmnet or cv.glmnet with their defaults, from a frame on. Factors get sparse dummies.

suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
frame <- read.csv(arguments[1], stringsAsFactors = TRUE)
is_response <- startsWith(names(frame), "y")
columns <- frame[!is_response]
y <- if (sum(is_response) > 1) as.matrix(frame[is_response]) else frame$y
has_factors <- any(sapply(columns, is.factor))

start <- proc.time()
x <- if (has_factors) sparse.model.matrix(~ ., columns)[, -1] else as.matrix(columns)
fit <- match.fun(arguments[2])(x, y, family = arguments[3], alpha = as.numeric(arguments[4]), relax = as.logical(arguments[5]))
cat(sum((proc.time() - start)[1:2]))
