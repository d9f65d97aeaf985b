# Writes risks.csv from cohort.csv. Run in this folder: Rscript risks.R (survival 3.5-3, R 4.2.2).
library(survival)
d <- read.csv("cohort.csv")
d$state <- factor(ifelse(d$case == 1, 1, ifelse(d$id %% 4 == 0, 2, 0)))
ends <- c(1.5, 3)
lines <- "name,values"
keep <- function(name, x) {
  lines <<- c(lines, paste0(name, ",", paste(sprintf("%.13g", x), collapse = " ")))
}

alone <- survfit(Surv(entry, exit, case) ~ x2, d, weights = weight)
keep("kaplan-meier", 1 - t(matrix(summary(alone, ends)$surv, 2)))
both <- survfit(Surv(entry, exit, state) ~ x2, d, weights = weight, id = id)
keep("aalen-johansen", t(matrix(summary(both, ends)$pstate[, 2], 2)))

index <- concordance(Surv(entry, exit, case) ~ level + strata(centre), d, weights = weight,
                     reverse = TRUE)
keep("concordance", index$concordance)

fit <- coxph(Surv(entry, exit, state) ~ x1 + x2, d, weights = weight, id = id, ties = "breslow",
             control = coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100))
curves <- survfit(fit, data.frame(x1 = c(1, -1), x2 = c(0, 1)))
keep("absolute", t(curves$pstate[match(ends, curves$time), , 2]))

writeLines(lines, "risks.csv")
