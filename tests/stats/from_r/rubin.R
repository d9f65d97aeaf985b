# Writes rubin.csv. Run in this folder: Rscript rubin.R (mice 3.15.0, mitml 0.4-4, R 4.2.2).
library(mice)
exact <- function(x) paste(sprintf("%.17g", x), collapse = " ")
rows <- list()
for (m in c(2, 3, 8)) {
  copies <- mice(nhanes, m = m, seed = m, printFlag = FALSE)
  fits <- with(copies, lm(chl ~ age + bmi + hyp))
  pooled <- pool(fits, dfcom = Inf)
  table <- summary(pooled, conf.int = TRUE, conf.level = 0.9)
  # D1 hands its work to mitml, which takes no `df.com` to mean an infinite one.
  joint <- mitml::testModels(fits$analyses, with(copies, lm(chl ~ age))$analyses, "D1")$test
  rows[[length(rows) + 1]] <- data.frame(
    m, values = exact(sapply(fits$analyses, coef)), covariances = exact(sapply(fits$analyses, vcov)),
    estimate = exact(table$estimate), variance = exact(pooled$pooled$t), df = exact(table$df),
    fmi = exact(pooled$pooled$fmi), p_value = exact(table$p.value), low = exact(table$`5 %`),
    high = exact(table$`95 %`), joint = exact(joint[1, c(1, 2, 4)])
  )
}
write.csv(do.call(rbind, rows), "rubin.csv", row.names = FALSE, quote = FALSE)
