# Rscript peers.R PEER FILE REPEATS PACKAGE: times an R peer on a benchmark's data, and prints JSON.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(survival))
invisible(loadNamespace(arguments[4]))
d <- read.csv(arguments[2], colClasses = "numeric")

authors <- function() {
  fit <- CaseCohortCoxSurvival::caseCohortCoxSurvival(
    data = d, status = "status", time = "time", cox.phase1 = "X2", cox.phase2 = c("X1", "X3"),
    strata = "W", subcohort = "subcohort", calibrated = TRUE,
    predictors.cox.phase2 = list(X1 = c("X1_proxy", "W"), X3 = c("X1_proxy", "X3_proxy", "X2")),
    x = data.frame(X2 = 1, X1 = -1, X3 = -0.6), Tau1 = 0, Tau2 = 8, print = 0
  )
  list(beta = fit$beta, variance = fit$beta.var, risk = unlist(fit$Pi.var)[1:2])
}

# The same steps with survey: impute, rake on the influences, fit, add Shin's column, rake, fit.
# Cases are a stratum of their own there, so its starting weights are post-stratified.
survey <- function() {
  d$sampled <- d$subcohort == 1 | d$status == 1
  d$cell <- ifelse(d$status == 1, -1, d$W)
  d$w <- ave(d$id, d$cell, FUN = length) / ave(1 * d$sampled, d$cell, FUN = sum)
  imputed <- cbind(
    d$X2,
    predict(lm(X1 ~ X1_proxy + W, d, weights = w), d),
    predict(lm(X3 ~ X1_proxy + X3_proxy + X2, d, weights = w), d)
  )
  everyone <- coxph(Surv(d$time, d$status) ~ imputed, ties = "breslow")
  d[c("a1", "a2", "a3")] <- scale(resid(everyone, "dfbeta"))
  fit <- function(auxiliaries) {
    design <- survey::twophase(
      id = list(~1, ~1), strata = list(NULL, ~cell), subset = ~sampled, data = d, method = "approx"
    )
    raked <- survey::calibrate(design, auxiliaries, phase = 2, calfun = "raking", epsilon = 1e-10)
    survey::svycoxph(Surv(time, status) ~ X2 + X1 + X3, design = raked)
  }
  d$a4 <- pmin(d$time, 8) * exp(drop(imputed %*% coef(fit(~ a1 + a2 + a3))))
  list(beta = coef(fit(~ a1 + a2 + a3 + a4)))
}

loop <- function() {
  adjusters <- paste0("z", 0:9)
  base <- d[c("time", "status", adjusters)]
  design_weight <- ifelse(d$status == 1, 1, 10 * nrow(d) / sum(d$subcohort))
  formula <- reformulate(c("exposure", adjusters), "Surv(time, status)")
  list(beta = vapply(grep("^prot_", names(d)), function(column) {
    base$exposure <- d[[column]]
    base$w <- design_weight / ave(1 * !is.na(base$exposure), base$status)
    coef(coxph(formula, base, weights = w, robust = TRUE, ties = "breslow"))[[1]]
  }, 0))
}

# Phase two's rows with their weights, which is all that coxph can be given.
episodes <- function() {
  last <- d[!duplicated(d$id, fromLast = TRUE), ]
  case <- d$id %in% last$id[last$status == 1]
  d$w <- ifelse(case, 1, nrow(last) / sum(last$subcohort))
  fit <- coxph(
    Surv(start, time, status) ~ x + age + dose, d[case | d$subcohort == 1, ],
    weights = w, id = id, robust = TRUE, ties = "breslow", timefix = FALSE
  )
  list(beta = coef(fit))
}

seconds <- numeric()
for (i in seq_len(as.integer(arguments[3]))) {
  seconds[i] <- system.time(answer <- get(arguments[1])())[["elapsed"]]
}
answer$seconds <- seconds
numbers <- vapply(answer, function(x) paste(sprintf("%.17g", x), collapse = ","), "")
cat("\n{", paste0('"', names(answer), '":[', numbers, "]", collapse = ","), "}\n")
