# Writes pooling.csv. Run in this folder: Rscript pooling.R (metafor 3.8-1, R 4.2.2).
library(metafor)
bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
studies <- list(
  bcg = list(y = c(bcg$yi), v = bcg$vi),
  homogeneous = list(y = c(0.30, 0.35, 0.28, 0.33), v = c(0.02, 0.05, 0.01, 0.04)),
  two = list(y = c(-0.2, 0.9), v = c(0.03, 0.11)),
  slight = list(y = c(0.1, 0.42, 0.2, 0.55, 0.3), v = c(0.02, 0.03, 0.01, 0.04, 0.5)),
  dominant = list(y = c(0.5, 0.1, 1.4, -0.6), v = c(1e-5, 0.2, 0.3, 0.25))
)
exact <- function(x) paste(sprintf("%.17g", x), collapse = " ")
rows <- list()
for (name in names(studies)) for (method in c("fixed", "random", "hartung_knapp")) {
  s <- studies[[name]]
  fixed <- method == "fixed"
  fit <- rma(s$y, s$v, method = if (fixed) "EE" else "REML", level = 90,
             test = if (method == "hartung_knapp") "knha" else "z",
             control = list(threshold = 1e-14, maxiter = 1e5, stepadj = 0.5))
  new <- predict(fit)
  rows[[length(rows) + 1]] <- data.frame(
    study = name, method, estimates = exact(s$y), variances = exact(s$v),
    estimate = c(fit$beta), std_error = fit$se, conf_low = fit$ci.lb, conf_high = fit$ci.ub,
    p_value = fit$pval, tau2 = if (fixed) NA else fit$tau2, i2 = fit$I2, q = fit$QE,
    q_p_value = fit$QEp, prediction_low = if (fixed) NA else new$pi.lb,
    prediction_high = if (fixed) NA else new$pi.ub, groups = fit$k
  )
}
write.csv(do.call(rbind, rows), "pooling.csv", row.names = FALSE, quote = FALSE)
