# Writes cohort.csv and models.csv. Run in this folder: Rscript models.R
# (survival 3.5-3, nnet 7.3-18, R 4.2.2).
library(survival)
set.seed(1)
n <- 160
d <- data.frame(id = 1:n, x1 = round(rnorm(n), 2), x2 = rbinom(n, 1, 0.4), centre = 1:n %% 3)
d$proxy <- round(d$x1 + d$x2 + rnorm(n), 2)
d$level <- findInterval(d$x1, c(-0.5, 0.5))
d$stratum <- as.integer(d$proxy > 0.5)
d$member <- as.integer(ave(runif(n), d$stratum, FUN = rank) <= c(30, 45)[d$stratum + 1])
d$weight <- round(runif(n, 1, 6), 1)
onset <- rexp(n, 0.15 * exp(0.6 * d$x1 - 0.5 * d$x2))
end <- runif(n, 1, 4)
d$case <- as.integer(onset < end)
d$entry <- sample(0:2, n, TRUE) / 2
d$exit <- d$entry + ceiling(2 * pmin(onset, end)) / 2
d$untied <- d$exit + d$id / 1024
write.csv(d, "cohort.csv", row.names = FALSE, quote = FALSE)

lines <- "name,values"
keep <- function(name, x) {
  lines <<- c(lines, paste0(name, ",", paste(sprintf("%.13g", t(x)), collapse = " ")))
}
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)

for (ties in c("breslow", "efron")) {
  fit <- coxph(Surv(entry, exit, case) ~ x1 + x2 + strata(centre), d, weights = weight,
               ties = ties, control = tight)
  keep(paste(ties, "beta"), coef(fit))
  keep(paste(ties, "likelihood"), fit$loglik[2])
  keep(paste(ties, "derivatives"), resid(fit, "dfbeta", weighted = FALSE))
}

s <- d[d$case | d$member, ]
sizes <- table(d$stratum)
older <- function(...) {
  coef(cch(Surv(entry, untied, case) ~ x1 + x2, s, subcoh = ~member, id = ~id, ...))
}
keep("cch prentice", older(cohort.size = n, method = "Prentice"))
keep("cch self-prentice", older(cohort.size = n, method = "SelfPrentice"))
keep("cch borgan_i", older(stratum = ~stratum, cohort.size = sizes, method = "I.Borgan"))

# With ties, and with the variance. Each subject has a row for risk sets and, if a case, a row
# for the event, which the offset keeps out of them; their dfbetas are the influence's two parts.
drawn <- tapply(d$member, d$stratum, sum)
kappa <- 1 - (drawn / sizes) * (sizes - 1) / (drawn - 1)
s$late <- ifelse(s$member == 1, s$entry, s$exit - 0.01)
for (name in c("prentice", "borgan_i")) {
  risk <- if (name == "prentice") transform(s, w = 1) else
    transform(s, w = c(sizes / drawn)[stratum + 1])[s$member == 1, ]
  rows <- rbind(transform(risk, case = 0), transform(s, w = 1)[s$case == 1, ])
  rows$away <- -40 * rows$case
  fit <- coxph(Surv(late, exit, case) ~ x1 + x2 + offset(away), rows, weights = w,
               ties = "breslow", control = tight)
  parts <- resid(fit, "dfbeta", weighted = TRUE)
  variance <- crossprod(rowsum(parts, rows$id))
  for (j in 0:1) {
    own <- parts[rows$case == 0 & rows$member == 1 & rows$stratum == j, ]
    variance <- variance + kappa[[j + 1]] * (tcrossprod(colSums(own)) - crossprod(own))
  }
  keep(paste(name, "beta"), coef(fit))
  keep(paste(name, "variance"), variance)
}
keep("prentice efron", coef(coxph(Surv(late, exit, case) ~ x1 + x2, s, control = tight)))

first <- d[1:12, ]
linear <- lm(x1 ~ proxy + exit, s, weights = weight)
keep("linear", predict(linear, first))
keep("linear explained", summary(linear)$r.squared)
logistic <- glm(x2 ~ proxy + exit, quasibinomial, s, weights = weight, epsilon = 1e-14)
keep("logistic", predict(logistic, first, type = "response"))
keep("logistic explained", 1 - logistic$deviance / logistic$null.deviance)
levels <- nnet::multinom(factor(level) ~ proxy + exit, s, weights = weight, reltol = 1e-16,
                         maxit = 1000, trace = FALSE)
keep("multinomial", predict(levels, first, type = "probs"))

writeLines(lines, "models.csv")
