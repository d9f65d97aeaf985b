# Writes codings.json, for test_codings.py. Run it from this folder.
suppressMessages({library(survival); library(rms)})
d <- read.csv("../../reference/data/further.csv", stringsAsFactors = TRUE)
cox <- function(formula, data = d) {
  coxph(formula, data, ties = "breslow", cluster = id, eps = 1e-10)
}
# The design-based variance of a whole cohort is the robust one times n / (n - 1).
shrink <- (nrow(d) - 1) / nrow(d)

nested <- cox(Surv(time, status) ~ centre / bmi)
crossed <- cox(Surv(time, status) ~ centre * bmi)
b <- coef(crossed)[4:5]
interaction <- c(shrink * b %*% solve(vcov(crossed)[4:5, 4:5], b), 2)

pieces <- survSplit(Surv(time, status) ~ ., d, cut = 4, episode = "period")
for (s in levels(d$sex)) for (p in 1:2) {
  pieces[[paste0(s, p)]] <- (pieces$sex == s) * (pieces$period == p)
}
timed <- cox(Surv(tstart, time, status) ~ m1 + m2 + I(f1 * bmi) + I(f2 * bmi) + I(m1 * bmi) +
  I(m2 * bmi), pieces)

bent <- cph(Surv(time, status) ~ centre * rcs(bmi, c(22, 25, 28, 32)), d, x = TRUE, y = TRUE,
  method = "breslow", eps = 1e-9)
tests <- anova(robcov(bent))
test <- function(row) c(shrink * tests[row, 1], tests[row, 2])

found <- list(
  subgroups = coef(nested)[3:5], interaction = interaction, subgroups_in_periods = coef(timed)[3:6],
  overall_centre = test(1), overall_spline = test(3), nonlinear = test(5)
)
lines <- sprintf(' "%s": [%s]', names(found), sapply(found, function(x) toString(sprintf("%.12g", x))))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "codings.json")
