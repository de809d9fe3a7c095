# Writes simulated.csv, and R's answers for it as simulated.json. Run it in this folder: Rscript simulated.R
suppressMessages({library(glmnet); library(survival); library(sandwich); library(MASS)})
set.seed(1)
n <- 120
d <- data.frame(a = rnorm(n), b = runif(n, 0, 4), c = rnorm(n, 5, 2), e = rexp(n), f = rnorm(n))
d$f <- d$f + d$a
s <- 0.5 * d$a - 0.3 * (d$b - 2) + 0.1 * (d$c - 5)
d <- within(d, {
  w <- runif(n, 0.5, 2); k <- sample(3, n, TRUE); o <- runif(n, 0, 0.1); id <- sample(25, n, TRUE)
  fold <- rep(1:5, length.out = n); site <- sample(2, n, TRUE)
  real <- 3 * s + rnorm(n); size <- rgamma(n, 12, 12 / exp(1 + s / 3)); count <- rnbinom(n, 8, mu = exp(2 + s / 2))
  coin <- rbinom(n, 1, plogis(2 * s)); sure <- rbinom(n, 1, plogis(25 * s)); won <- rbinom(n, 9, plogis(s / 2 - 1))
  kind <- c("p", "q", "r")[max.col(outer(s, c(2, 0, -2)) - log(matrix(rexp(3 * n), n)))]
  time <- ceiling(8 * rexp(n, exp(s))); status <- rbinom(n, 1, 0.75); start <- floor(time * runif(n) * 0.7)
  untied <- time + runif(n)
})
write.csv(data.frame(lapply(d, function(v) if (is.double(v)) round(v, 4) else v)), "simulated.csv", row.names = FALSE)
d <- read.csv("simulated.csv")
rhs <- "a + b + c + e + f"
X <- as.matrix(d[c("a", "b", "c", "e", "f")])

json <- function(x) {
  if (is.list(x) && !is.null(names(x))) return(paste0("{", toString(paste0('"', names(x), '": ', sapply(x, json))), "}"))
  if (length(x) > 1) return(paste0("[", toString(sapply(x, json)), "]"))
  if (is.character(x)) paste0('"', x, '"') else if (is.logical(x)) tolower(x) else sprintf("%.11g", x)
}
cases <- c()
add <- function(name, packages, formula, args, expect, rtol = 1e-5) {
  source <- paste("R:", toString(paste(packages, sapply(packages, function(p) format(packageVersion(p))))))
  cases <<- c(cases, json(list(name = name, source = source, data = "simulated", formula = formula, args = args,
                               expect = lapply(expect, unname), rtol = rtol)))
}
object <- function(name, ...) setNames(list(list(...)), name)
tight <- glm.control(1e-15, 500)

# glm with every link
one_glm <- function(response, family, ours, link, weights = "w") {
  formula <- paste(response, "~", rhs)
  d$prior <- d[[weights]]
  first <- family$linkfun(if (response == "cbind(won, 9 - won)") 0.3 else mean(d[[response]]))
  fit <- glm(as.formula(formula), family, d, prior, start = c(first, rep(0, 5)), control = tight)
  known <- if (grepl("Negative", family$family)) 1
  expect <- list(params = coef(fit), bse = coef(summary(fit, known))[, 2], pvalues = coef(summary(fit, known))[, 4],
                 deviance = deviance(fit), null_deviance = fit$null.deviance, fittedvalues = fitted(fit)[1:6],
                 resid_pearson = resid(fit, "pearson")[1:6], resid_deviance = resid(fit)[1:6])
  if (is.finite(AIC(fit))) expect <- c(expect, llf = logLik(fit), aic = AIC(fit), bic = BIC(fit))
  add(paste("glm", family$family, link, response), "stats", formula,
      list(family = ours, penalty = "none", weights = weights), expect)
}
for (l in c("identity", "log", "inverse")) one_glm("size", gaussian(l), object("Gaussian", link = l), l)
for (l in c("identity", "log", "inverse")) one_glm("size", Gamma(l), object("Gamma", link = l), l)
for (l in c("identity", "log", "inverse", "1/mu^2")) one_glm("size", inverse.gaussian(l), object("InverseGaussian", link = l), l)
for (l in c("identity", "log", "sqrt")) one_glm("count", poisson(l), object("Poisson", link = l), l)
for (l in c("log", "sqrt")) one_glm("count", negative.binomial(8, l), object("NegativeBinomial", theta = 8, link = l), l)
for (l in c("logit", "probit", "cloglog", "cauchit", "log"))
  one_glm("cbind(won, 9 - won)", binomial(l), object("Binomial", link = l), l, "k")
one_glm("coin", binomial(), "binomial", "logit", "k")
one_glm("cbind(won, 9 - won)", quasibinomial(), "quasibinomial", "logit")
one_glm("size", quasi("sqrt", "mu^2"), object("Quasi", variance = "mu^2", link = "sqrt"), "sqrt")

# sandwich
for (m in list(c("real", "gaussian"), c("count", "poisson"), c("coin", "binomial"))) {
  formula <- paste(m[1], "~", rhs, "+ offset(o)")
  fit <- glm(as.formula(formula), m[2], d, k, control = tight)
  fit <- update(fit, start = coef(fit))
  args <- list(family = m[2], penalty = "none", weights = "k")
  for (type in c("HC0", "HC1", "HC3"))
    add(paste(type, m[2]), c("stats", "sandwich"), formula, c(args, cov_type = type),
        list(bse = sqrt(diag(vcovHC(fit, type))), null_deviance = fit$null.deviance))
  add(paste("cluster", m[2]), c("stats", "sandwich"), formula, c(args, cluster = "id"),
      list(bse = sqrt(diag(vcovCL(fit, d$id, type = "HC1")))))
}

# glmnet
lam <- c(0.1, 0.03, 0.004)
factors <- c(0, 2, 1, 0.5, 1.5)  # glmnet rescales them to this sum
variants <- list(
  "no intercept" = list(list(intercept = FALSE), NULL, "+ 0"),
  "weights and offset" = list(list(weights = d$w, offset = d$o), list(weights = "w", offset = "o")),
  "bounds" = list(list(lower.limits = -0.1, upper.limits = 0.2), list(bounds = c(-0.1, 0.2))),
  "penalty factors" = list(list(penalty.factor = factors), list(penalty_factor = factors)),
  "not standardized" = list(list(standardize = FALSE), list(standardize = FALSE)),
  "elastic net" = list(list(alpha = 0.3, weights = d$w), list(penalty = object("ElasticNet", l1_ratio = 0.3), weights = "w")))
models <- list(gaussian = list("real", d$real), binomial = list("coin", d$coin), poisson = list("count", d$count),
               cox = list("Surv(untied, status)", Surv(d$untied, d$status)))
for (family in names(models)) for (name in names(variants)) {
  v <- variants[[name]]
  if (family == "cox" && name == "no intercept") next
  fit <- do.call(glmnet, c(list(X, models[[family]][[2]], family, lambda = lam, thresh = 1e-22, maxit = 1e7), v[[1]]))
  path <- if (family == "cox" || name == "no intercept") fit$beta else coef(fit)
  add(paste("glmnet", family, name), "glmnet", paste(models[[family]][[1]], "~", rhs, v[3][[1]]),
      c(list(family = family, lam = lam, select = "none"), v[[2]]), list(path = as.vector(path)), 1e-4)
}

# cv.glmnet
one_cv <- function(response, y, family, measure, metric = measure, lam = c(0.2, 0.1, 0.05, 0.02, 0.005), weights = d$w) {
  fit <- cv.glmnet(X, y, family = family, weights = weights, lambda = lam, foldid = d$fold, type.measure = measure,
                   thresh = 1e-20, maxit = 1e7)
  stopifnot(length(fit$cvm) == length(lam))
  both_classes <- if (family == "binomial" && measure %in% c("mse", "mae")) 2 else 1  # glmnet adds their errors
  add(paste("cv.glmnet", family, measure, response), "glmnet", paste(response, "~", rhs),
      list(family = family, weights = weights, lam = lam, select = object("CV", folds = d$fold, metric = metric, rule = "1se")),
      list(criterion = fit$cvm / both_classes, criterion_se = fit$cvsd / both_classes, lam = fit$lambda.1se), 1e-4)
}
one_cv("real", d$real, "gaussian", "mae")
one_cv("count", d$count, "poisson", "deviance")
one_cv("coin", d$coin, "binomial", "mse")
one_cv("coin", d$coin, "binomial", "auc")
one_cv("coin", d$coin, "binomial", "class", "misclass")
one_cv("sure", d$sure, "binomial", "deviance", lam = c(0.1, 0.01, 0.002, 5e-4, 2e-4))
one_cv("kind", d$kind, "multinomial", "deviance")
one_cv("kind", d$kind, "multinomial", "class", "misclass")
one_cv("Surv(untied, status)", Surv(d$untied, d$status), "cox", "deviance", weights = rep(1, n))  # it rescales others

# coxph
for (ties in c("efron", "breslow")) for (left in c("Surv(time, status)", "Surv(start, time, status)"))
  for (extra in c("", "+ strata(site) + offset(o)")) {
    formula <- paste(left, "~", rhs, extra)
    fit <- coxph(as.formula(formula), d, w, ties = ties, id = seq_len(n), robust = TRUE, model = TRUE, eps = 1e-11)
    args <- list(family = object("Cox", ties = ties), penalty = "none", weights = "w")
    name <- paste("coxph", ties, left, extra)
    plain <- update(fit, id = NULL, robust = FALSE)
    curves <- sapply(1:3, function(i) summary(survfit(plain, d[i, ], se.fit = FALSE), c(2, 5, 11), extend = TRUE)$surv)
    add(name, "survival", formula, args,
        list(params = coef(fit), bse = sqrt(diag(fit$naive.var)), llf = logLik(fit), aic = AIC(fit), bic = BIC(fit),
             resid_response = resid(fit)[1:8], resid_deviance = resid(fit, "deviance")[1:8] * sqrt(d$w[1:8]),
             concordance = fit$concordance[["concordance"]], survival = as.vector(curves)))
    add(paste(name, "robust"), "survival", formula, c(args, cov_type = "HC0"), list(bse = sqrt(diag(fit$var))))
    groups <- length(unique(d$id))
    hc1 <- groups / (groups - 1) * (n - 1) / (n - 5)  # coxph has no small-sample factor
    add(paste(name, "cluster"), "survival", formula, c(args, cluster = "id"),
        list(bse = sqrt(hc1 * diag(update(fit, cluster = id)$var))))
  }

writeLines(c("[", paste0(cases, c(rep(",", length(cases) - 1), "")), "]"), "simulated.json")
