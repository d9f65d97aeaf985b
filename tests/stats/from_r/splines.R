# Writes splines.csv. Run in this folder: Rscript splines.R (Hmisc 4.8-0, R 4.2.2).
library(splines)
set.seed(1)
x <- round(rgamma(120, 3, 0.3), 1)
data <- list(x = x, few = x[1:40], tied = round(x / 3) * 3, zeros = c(rep(0, 40), x),
             capped = pmin(c(rep(0, 40), x), 18), new = c(-5, 0, 2.5, 7, 11, 16, 22, 60))

lines <- "name,values"
keep <- function(name, x) {
  lines <<- c(lines, paste0('"', name, '",', paste(sprintf("%.13g", t(x)), collapse = " ")))
}
for (name in names(data)) keep(name, data[[name]])

for (df in 1:6) keep(sprintf("ns(x, df=%d)", df), predict(ns(x, df = df), data$new))
keep("ns(tied, 3)", predict(ns(data$tied, 3), data$new))
keep("ns(x, knots=[5, 12])", predict(ns(x, knots = c(5, 12)), data$new))
keep("ns(x, df=3, lower_bound=4, upper_bound=15)",
     predict(ns(x, df = 3, Boundary.knots = c(4, 15)), data$new))

rcs <- function(knots) Hmisc::rcspline.eval(data$new, knots, inclx = TRUE)
keep("rcs(x, knots=[3, 8, 12, 20])", rcs(c(3, 8, 12, 20)))
for (name in setdiff(names(data), "new")) for (count in c(3, 4, 5, if (name == "x") 7)) {
  knots <- Hmisc::rcspline.eval(data[[name]], nk = count, knots.only = TRUE)
  keep(sprintf("rcs(%s, %d)", name, count), rcs(knots))
}
writeLines(lines, "splines.csv")
