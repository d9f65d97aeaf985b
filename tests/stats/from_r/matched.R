# Writes matched_sets.csv and matched.csv. Run in this folder: Rscript matched.R (survival 3.5-3).
library(survival)
set.seed(1)
shapes <- list(
  two_to_four = cbind(rep(2, 20), 6),
  mixed = cbind(c(rep(1, 10), 2, 2, 3, 3, 4, 5, 7, 3, 0), c(rep(2:6, 2), 3, 9, 4, 7, 8, 6, 9, 3, 4)),
  frequency = cbind(c(12, 30, 45), c(60, 70, 55)),
  one_set = cbind(40, 150)
)
sets <- fits <- NULL
for (shape in names(shapes)) {
  cases <- shapes[[shape]][, 1]
  members <- shapes[[shape]][, 2]
  d <- data.frame(shape, set = rep(seq_along(members), members))
  d$case <- 1 * (sequence(members) <= rep(cases, members))
  d$x1 <- round(rnorm(nrow(d), 0.7 * d$case + d$set), 2)
  d$x2 <- rbinom(nrow(d), 1, 0.5 - 0.2 * d$case)
  fit <- clogit(case ~ x1 + x2 + strata(set), d, eps = 1e-13, toler.chol = 1e-14)
  sets <- rbind(sets, d)
  fits <- rbind(fits, data.frame(shape, beta = coef(fit), with_x1 = fit$var[, 1],
                                 with_x2 = fit$var[, 2], log_likelihood = fit$loglik[2]))
}
write.csv(sets, "matched_sets.csv", row.names = FALSE, quote = FALSE)
write.csv(fits, "matched.csv", row.names = FALSE, quote = FALSE)
