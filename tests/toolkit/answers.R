# Simulates data.csv, and writes R's answers on it to answers.json. Run it in this folder: Rscript answers.R
suppressMessages({library(survival); library(splines); library(car); library(sandwich); library(nnet)})
set.seed(18)
n <- 90
d <- data.frame(x = round(rnorm(n), 2), z = round(runif(n, 1, 9), 1), g = sample(c("a", "b", "c"), n, TRUE),
                s = sample(c("u", "v"), n, TRUE), w = round(runif(n, 0.5, 2), 1), e = round(runif(n, 1, 5), 1))
eta <- 0.5 * d$x + 0.15 * d$z + 0.5 * (d$g == "b") - 0.8
d <- transform(d, twin = 2 * x, y = round(3 * eta + rnorm(n), 2), k = rpois(n, e * exp(eta)), b = rbinom(n, 1, plogis(eta)),
               hits = rbinom(n, 6, pnorm(eta)), size = round(rgamma(n, 4, 4 / exp(eta)), 3),
               stop = ceiling(rexp(n, exp(eta) / 8)), event = rbinom(n, 1, 0.8), copies = rpois(n, 2))
d$start <- floor(d$stop * runif(n, 0, 0.5))
d$z[c(4, 40)] <- NA
d$w[7] <- 0
write.csv(d, "data.csv", row.names = FALSE)
exact <- glm.control(1e-14, 200)
rows <- c("1", "2", "10", "50", "90")
tested <- function(table, columns) unname(as.matrix(table[, columns]))

# The roots themselves: confint() interpolates a spline, which has four digits.
profile_ends <- function(m) {
  X <- model.matrix(m)[, !is.na(coef(m))]; s <- summary(m); o <- if (is.null(m$offset)) 0 else m$offset
  q <- if (s$dispersion == 1) qnorm(0.975) else qt(0.975, m$df.residual)
  t(sapply(seq_len(ncol(X)), function(j) {
    b <- s$coefficients[, 1]; se <- s$coefficients[j, 2]
    rise <- function(v) suppressWarnings(glm.fit(X[, -j], m$y, m$prior.weights, offset = o + v * X[, j], family = m$family,
      etastart = m$linear.predictors, control = exact))$deviance - m$deviance - s$dispersion * q^2
    c(uniroot(rise, b[j] - c(3, 0) * se, tol = 1e-11)$root, uniroot(rise, b[j] + c(0, 3) * se, tol = 1e-11)$root)
  }))
}

# By differences of predict(), and their numerical gradient.
margins <- function(m, data, weights, changes) {
  effect <- function(b) { m$coefficients[!is.na(coef(m))] <- b
    mean_at <- function(new) weighted.mean(suppressWarnings(predict(m, new, type = "response")), weights)
    sapply(changes, function(change) change(mean_at, data)) }
  b <- na.omit(coef(m)); h <- 1e-4 * sqrt(diag(vcov(m, complete = FALSE)))
  G <- sapply(seq_along(b), function(j) (effect(b + h * (seq_along(b) == j)) - effect(b - h * (seq_along(b) == j))) / (2 * h[j]))
  cbind(effect(b), sqrt(diag(G %*% vcov(m, complete = FALSE) %*% t(G))))
}
slope <- function(v) function(f, data) (f(replace(data, v, data[[v]] + 1e-3)) - f(replace(data, v, data[[v]] - 1e-3))) / 2e-3
level <- function(v, to, from) function(f, data) f(replace(data, v, to)) - f(replace(data, v, from))

of_glm <- function(m, test) {
  used <- d[!is.na(d$z), ]
  # With a weight of 0, R's influence and sandwich count the rows wrongly, and its likelihoods are infinite.
  m <- update(m, data = used[used$w > 0 | is.null(m$call$weights), ], control = glm.control(1e-10))
  for (again in 1:6) m <- update(m, start = replace(coef(m), is.na(coef(m)), 0))  # a smaller epsilon would miss the alias
  plain <- update(m, . ~ . - twin, start = NULL, control = exact)
  phi <- summary(m)$dispersion; a <- anova(m, test = test); dropped <- drop1(m, test = "Chisq")
  list(anova = tested(a, c("Resid. Df", "Resid. Dev", "Df", "Deviance", tail(names(a), 1))),
       drop1 = tested(dropped, c("Df", "Deviance")), pearson = sum(residuals(m, "pearson")^2),
       llnull = as.numeric(logLik(update(plain, . ~ 1))), profile = profile_ends(m),
       influence = unname(cbind(dfbetas(m), cooks.distance(m), rstandard(m, type = "pearson"), hatvalues(m), rstudent(m))[rows, ]),
       hc2 = unname(sqrt(diag(vcovHC(m, "HC2")))), vif = unname(vif(plain)),
       margins = margins(plain, m$data, m$prior.weights,
                         list(slope("x"), slope("z"), level("g", "b", "a"), level("g", "c", "a"))))
}

of_cox <- function(m) {
  base <- basehaz(m, centered = FALSE)
  # anova() fits its submodels without the weights.
  loglik <- c(m$loglik[1], update(m, . ~ . - log(z) - g, subset = !is.na(z))$loglik[2], update(m, . ~ . - g)$loglik[2], m$loglik[2])
  list(km = unname(cox.zph(m)$table), log = unname(cox.zph(m, "log")$table), loglik = loglik,
       dfbetas = unname(residuals(m, "dfbetas")[rows, ]), concordance = unname(m$concordance["concordance"]),
       hazard = base$hazard, time = base$time)
}

linear <- lm(y ~ x + twin + ns(z, 2) + g + x:g, d, weights = w)
f <- ~ x + twin + log(z) + g + log(z):g
both <- function(left) update(f, paste(left, "~ ."))
repeated <- d[rep(1:n, d$copies), ]
answers <- list(
  linear = list(shares = c(summary(linear)$r.squared, summary(linear)$adj.r.squared), f = summary(linear)$fstatistic[[1]],
    interval = unname(suppressWarnings(predict(linear, d[1:3, ], interval = "prediction", level = 0.9, weights = 1))),
    anova = tested(anova(linear), c("Df", "Sum Sq", "F value", "Pr(>F)")), drop1 = tested(drop1(linear, test = "F"), c("Df", "F value")),
    subset = unname(coef(lm(y ~ poly(x, 2) + g, d, subset = g != "a" & z > 2)))),
  gaussian = of_glm(glm(both("y"), gaussian, d, weights = w, offset = e), "F"),
  poisson = of_glm(glm(both("k"), poisson, d, weights = w, offset = log(e)), "Chisq"),
  quasipoisson = of_glm(glm(both("k"), quasipoisson, d, offset = log(e)), "F"),
  probit = of_glm(glm(both("cbind(hits, 6 - hits)"), binomial("probit"), d), "Chisq"),
  gamma = of_glm(glm(both("size"), Gamma("log"), d, weights = w), "F"),
  cox = of_cox(coxph(Surv(stop, event) ~ x + log(z) + g, d[d$w > 0, ], weights = w, robust = FALSE)),
  counting = of_cox(coxph(Surv(start, stop, event) ~ x + log(z) + g + strata(s), d)),
  repeated = list(cox = unname(summary(coxph(Surv(stop, event) ~ ns(x, 2) + g, repeated))$coefficients[, c(1, 3)])))
writeLines(jsonlite::toJSON(answers, digits = I(9), na = "null", auto_unbox = TRUE), "answers.json")
