# Writes swaps.csv. Run in this folder: Rscript swaps.R (cchs 0.4.5, R 4.2.2).
library(cchs)
d <- read.csv("cohort.csv")
s <- d[d$case | d$member, ]
s$drawn <- s$member == 1
sizes <- c(table(d$stratum))
set.seed(1)
draws <- replicate(300, {
  fit <- cchs(Surv(entry, untied, case) ~ x1 + x2, s, inSubcohort = drawn,
              stratum = stratum, cohortStratumSizes = sizes)
  c(coef(fit), sqrt(diag(fit$var)))
})
write.csv(data.frame(term = c("x1", "x2"), mean = rowMeans(draws)[1:2],
                     spread = apply(draws, 1, sd)[1:2], std_error = rowMeans(draws)[3:4]),
          "swaps.csv", row.names = FALSE, quote = FALSE)
