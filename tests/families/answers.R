# Writes data.csv and answers.json, from MASS and glmnet.

suppressMessages({library(MASS); library(glmnet)})
set.seed(3)
n <- 150
d <- data.frame(a = round(rnorm(n), 2), b = round(runif(n, 0, 9), 1), g = sample(c("u", "v", "w"), n, TRUE))
d$w <- sample(1:3, n, TRUE)
d$o <- round(rnorm(n, 0, 0.3), 2)
eta <- 0.7 * d$a - 0.1 * d$b + 0.6 * (d$g == "v")
d$count <- rnegbin(n, exp(1.5 + eta + d$o), 1.5)
d$level <- findInterval(eta + d$o + rlogis(n), c(-1, 0, 1.2))
d$y1 <- round(eta + rnorm(n), 2)
d$y2 <- round(d$y1 - 2 * eta + rnorm(n, 3, 2), 2)
d$b[c(4, 40)] <- NA
d$y2[9] <- NA
write.csv(d, "data.csv", row.names = FALSE)

out <- list()
close <- glm.control(1e-13, 100)
fit <- glm.nb(count ~ a + b + g + offset(o), d, weights = w, control = close)
small <- glm.nb(count ~ a + b + offset(o), d, weights = w, control = close)
out$theta <- c(coef(fit), sqrt(diag(vcov(fit))), fit$theta, logLik(fit), AIC(fit), deviance(fit), fit$null.deviance)
out$theta_tests <- c(2 * (logLik(fit) - logLik(small)), drop1(fit)$Deviance)
fit <- glm.nb(I(count + 1) ~ a + b, d, link = sqrt, control = close)
out$theta_sqrt <- c(coef(fit), fit$theta)

for (link in c("logistic", "probit", "cloglog")) {
  fit <- polr(factor(level) ~ a + b + g + offset(o), d, weights = w, Hess = TRUE, method = link, control = list(reltol = 1e-15))
  out[[link]] <- c(coef(fit), fit$zeta, sqrt(diag(vcov(fit))), deviance(fit), AIC(fit), fitted(fit)[1, ])
}

whole <- na.omit(d)
fits <- lapply(c(y1 ~ a + b + g, y2 ~ a + b + g), function(formula) summary(lm(formula, whole, weights = w)))
out$responses <- c(sapply(1:2, function(j) sapply(fits, function(fit) coef(fit)[, j])), sapply(fits, `[[`, "r.squared"))
x <- model.matrix(~ a + b + g, whole)[, -1]
for (alpha in 0:1) {
  fit <- glmnet(x, cbind(whole$y1, whole$y2), "mgaussian", whole$w, alpha = alpha, lambda = 0.2, thresh = 1e-20)
  out[[c("ridge", "group")[alpha + 1]]] <- sapply(coef(fit), as.vector)
}
fit <- glmnet(x, whole$y1, weights = whole$w, lambda = c(0.3, 0.15), relax = TRUE, thresh = 1e-20)
out$relaxed <- as.vector(coef(fit, s = 0.15, gamma = 0.25))

lines <- sapply(names(out), function(name) sprintf('"%s": [%s]', name, toString(signif(out[[name]], 10))))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "answers.json")
