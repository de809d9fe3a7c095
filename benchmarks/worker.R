# An R contender in a process of its own; benchmarks.contenders.Worker describes the exchange.

arguments <- commandArgs(trailingOnly = TRUE)
name <- arguments[1]
folder <- arguments[2]
suppressMessages(library(name, character.only = TRUE))

read <- function(what) {
  file <- file.path(folder, what)
  if (file.exists(file)) readBin(file, "double", file.size(file) / 8)
}

task <- as.list(read.dcf(file.path(folder, "task.dcf"))[1, ])
shape <- as.integer(c(task$n, task$p))
x <- read("X")
if (is.null(x)) {
  x <- Matrix::sparseMatrix(i = read("indices"), p = read("indptr"), x = read("data"), dims = shape, index1 = FALSE)
} else {
  dim(x) <- shape
}
y <- read("y")
if (task$family == "cox") y <- survival::Surv(head(y, shape[1]), tail(y, shape[1]))
if (task$family == "mgaussian") y <- matrix(y, shape[1])
lam <- read("lam")
weights <- read("weights")
folds <- read("folds")

# Each fit returns a function that gives the path: a column for each lambda (and class), with the intercept first.
fit_glmnet <- function(tol, lam, folds) {
  call <- function(fitter, ...) {
    fitter(x, y, family = task$family, weights = weights, lambda = lam, standardize = as.logical(task$standardize),
           thresh = tol, maxit = 1e8, ...)
  }
  fit <- if (is.null(folds)) call(glmnet) else call(cv.glmnet, foldid = folds + 1)$glmnet.fit
  function() {
    path <- coef(fit)
    if (task$family == "cox") path <- rbind(0, path)
    as.matrix(if (is.list(path)) do.call(rbind, path) else path)
  }
}

fit_quantreg <- function(tol, lam, folds) {
  ones_and_x <- cbind(1, x)
  path <- sapply(lam, function(one) rq.fit.lasso(ones_and_x, y, lambda = shape[1] * one, eps = tol)$coefficients)
  function() path
}

if (name == "glmnet") glmnet.control(fdev = 0, devmax = 1)  # every lambda is fitted
fit <- list(glmnet = fit_glmnet, quantreg = fit_quantreg)[[name]]
clocks <- function() c(as.numeric(Sys.time()), sum(proc.time()[1:2]))

for (run in 1:2) fit(1e-4, head(lam, 2), NULL)  # loads and compiles off the clock
cat(format(packageVersion(name)), "\n")
requests <- file("stdin", "r")
while (length(request <- scan(requests, nlines = 1, quiet = TRUE))) {
  start <- clocks()
  path <- fit(request[1], lam, folds)
  seconds <- clocks() - start
  if (request[2]) writeBin(as.vector(path()), file.path(folder, "path"))
  cat(seconds, "\n")
  flush(stdout())
}
