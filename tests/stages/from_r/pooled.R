# Writes pooled.csv from copies.csv, which holds our own fit of each copy of imputations.csv (the
# risk as its logarithm). Run in this folder: Rscript pooled.R (mice 3.15.0, R 4.2.2).
library(mice)
copies <- read.csv("copies.csv")
tidy.copy <- function(x, ...) with(x$rows, data.frame(term, estimate, std.error = sqrt(variance)))
glance.copy <- function(x, ...) data.frame(nobs = Inf)
fits <- lapply(split(copies, copies$imputation), function(rows) structure(list(rows = rows), class = "copy"))
pooled <- pool(as.mira(fits), dfcom = Inf)
table <- summary(pooled, conf.int = TRUE)
write.csv(data.frame(term = table$term, estimate = table$estimate, variance = pooled$pooled$t,
                     df = table$df, fraction = pooled$pooled$fmi, p_value = table$p.value,
                     conf_low = table$`2.5 %`, conf_high = table$`97.5 %`),
          "pooled.csv", row.names = FALSE, quote = FALSE)
