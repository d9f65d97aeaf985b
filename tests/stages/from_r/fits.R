# Writes fits.csv. Run in this folder: Rscript fits.R (survival 3.5-3, R 4.2.2).
library(survival)
d <- read.csv("../../reference/data/further.csv")
tight <- coxph.control(eps = 1e-11, toler.chol = 1e-13)
rows <- list()
keep <- function(case, quantity, term, estimate, variance = NA) {
  rows[[length(rows) + 1]] <<- data.frame(case, quantity, term, estimate, variance)
}
coefficients <- function(case, fit, terms, quantity = "log_hr") {
  keep(case, quantity, terms, coef(fit), diag(vcov(fit)))
}
in_periods <- function(s, time) {
  s$stop <- s[[time]]
  s <- survSplit(Surv(start, stop, status) ~ ., s, cut = 3, episode = "period")
  transform(s, early = X1 * (period == 1), late = X1 * (period == 2))
}
timed <- c("sex[T.m]", "X1:period[1]", "X1:period[2]")

weighted <- list(
  cells = within(d, {
    used <- subcohort == 1 | case_sample == 1
    w <- 1 / ave(used, centre, status)
  }),
  also_sampled = within(d, {
    used <- subcohort == 1 | cause %in% 1:2
    w <- ifelse(cause %in% 1:2, 1, 1 / ave(subcohort, centre))
  }),
  nested = within(d, {
    used <- nested == 1 | status == 1
    ends <- time[status == 1]
    pool <- sapply(ends, function(t) sum(time >= t) - 1)
    w <- ifelse(status == 1, 1, 1 / sapply(time, function(t) 1 - prod(1 - 1 / pool[ends <= t])))
    rm(ends, pool)
  })
)
for (design in names(weighted)) {
  s <- transform(subset(weighted[[design]], used), start = 0)
  fit <- coxph(Surv(start, stop, status) ~ sex + early + late + strata(centre),
               in_periods(s, "time"), weights = w, cluster = id, ties = "breslow", control = tight)
  coefficients(paste(design, "periods"), fit, timed)

  case <- paste(design, "risks")
  fit <- coxph(Surv(time, cause > 1) ~ X1 + sex, s, weights = w, cluster = id, ties = "breslow",
               control = tight)
  coefficients(case, fit, c("death/X1", "death/sex[T.m]"), "competing_log_hr")
  curves <- summary(survfit(Surv(time, factor(pmin(cause, 2))) ~ sex, s, weights = w), times = 8)
  keep(case, "observed_risk", c("sex[f]", "sex[m]"), curves$pstate[, 2])
  s <- transform(s, event = status * (time <= 8), until = pmin(time, 8))
  rates <- tapply(s$w * s$event, s$sex, sum) / tapply(s$w * s$until, s$sex, sum)
  keep(case, "incidence_rate", c("sex[f]", "sex[m]"), c(rates))
  index <- concordance(Surv(until, event) ~ X1_proxy, s, weights = w, reverse = TRUE)
  keep(case, "c_index", "against", index$concordance)
}

s <- transform(subset(weighted$cells, used), start = 0)
fit <- coxph(Surv(start, stop, status) ~ sex + early + late, in_periods(s, "years"), weights = w,
             cluster = id, ties = "efron", control = tight)
coefficients("cells efron", fit, timed)

s <- transform(subset(d, subcohort == 1 | status == 1), start = (time - 1e-7) * (1 - subcohort))
fit <- coxph(Surv(start, stop, status) ~ sex + early + late, in_periods(s, "time"),
             ties = "breslow", control = coxph.control(timefix = FALSE))
keep("prentice periods", "log_hr", timed, coef(fit))

m <- read.csv("../../reference/data/matched.csv")
fit <- clogit(case ~ X1 * marker + centre + strata(set), subset(m, set %% 3 > 0), control = tight)
coefficients("conditional", fit, c("X1", "marker", "centre[T.south]", "centre[T.west]", "X1:marker"))

write.csv(do.call(rbind, rows), "fits.csv", row.names = FALSE, quote = FALSE)
