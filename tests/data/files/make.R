# Writes the fixtures in this folder, so that the readers are tested on another program's files.
# From the project's root:  Rscript tests/data/files/make.R   (R 4, with haven)
library(haven)
out <- function(name) file.path("tests/data/files", name)
pack <- function(name) system2("gzip", c("-9nf", out(name)))

nwts <- read.csv("data/nwts.csv")
saveRDS(nwts, out("nwts.rds"), compress = "xz")
save(nwts, file = out("nwts.RData"), compress = "bzip2")
names(nwts) <- sub(".", "_", names(nwts), fixed = TRUE) # SAS and Stata allow no dots
write_dta(nwts, out("nwts.dta"))
write_sav(nwts, out("nwts.sav"))
write_sas(nwts, out("nwts.sas7bdat"))
write_xpt(nwts, out("nwts.xpt"))
for (name in c("nwts.dta", "nwts.sav", "nwts.sas7bdat", "nwts.xpt")) pack(name)

# Five invented people.
people <- data.frame(
  id = c("001", "002", "010", "011", "100"),
  centre = c("Zürich", "Århus", "Zürich", NA, "Lyon"),
  smoking = factor(c("never", "current", "former", NA, "never"), c("never", "former", "current")),
  status = labelled(c(1, 2, 1, 3, 2), c(alive = 1, relapse = 2, died = 3)),
  sampled = labelled(c(1, 2, 2, 1, NA), c(yes = 1, no = 2)),
  crp = c(0.1, 2.5, NA, 1 / 3, 12),
  born = as.Date(c("1950-02-01", "1961-12-31", "1940-06-15", "1972-02-29", "1955-01-02")),
  left = as.POSIXct("2010-03-04 12:00", tz = "UTC") + 86400 * c(0, 1, 2, NA, 4)
)
special <- function(tag) transform(people, crp = replace(crp, 3, tagged_na(tag)))
write_dta(special("a"), out("people.dta"))
write_dta(special("a"), out("people_v12.dta"), version = 12)

spss <- people
spss$crp <- labelled_spss(replace(people$crp, 3, -9), c(refused = -9), na_values = -9)
write_sav(spss, out("people.sav"))
write_sav(spss, out("people.zsav"), compress = "zsav")
saveRDS(spss, out("people.rds"))
notes <- data.frame(text = "not the cohort")
save(people, notes, file = out("people.RData"), version = 2)

sas <- zap_labels(special("A"))
attr(sas$born, "format.sas") <- "YYMMDDD10"
write_xpt(sas, out("people.xpt"))
write_sas(sas, out("people.sas7bdat"))
pack("people.sas7bdat")
write.csv2(people[c("id", "centre", "crp", "born")], out("people_csv2.csv"), fileEncoding = "latin1")
write.table(people[c("id", "centre", "crp", "born")], out("people_table.txt"))

odd <- data.frame(
  sequence = 1:3,
  deferred = as.character(c(100000, NA, 7)),
  logical = c(TRUE, NA, FALSE),
  count = c(NA, 2L, 3L),
  coded = factor(c(10, 2, 10)),
  sorted = sort(c(3, 1, 2)),
  lapse = as.difftime(c(1, 2, 3), units = "days"),
  zoned = as.POSIXct(c("2020-07-01", NA, "2020-01-02"), tz = "Europe/Berlin")
)
odd$scaled <- scale(1:3)
odd$nested <- list(1, 2:3, "a")
saveRDS(odd, out("odd.rds"))
saveRDS(1:3, out("vector.rds"))
saveRDS(1:2e9, out("sequence.rds"))
write_dta(
  data.frame(status = factor(c(0, 1, 0)), month = structure(c(0, 601, NA), format.stata = "%tm")),
  out("odd.dta")
)

# Forms that both of the parsers for R files know, and some that only the slower one does.
plain <- data.frame(
  codes = as.character(c(1L, 2L, 5L, NA)),
  gene = factor(c("AA", "Aa", "aa", "null"), c("AA", "Aa", "aa", "null")),
  flag = c(TRUE, NA, FALSE, TRUE),
  count = c(NA, 2L, 3L, 4L),
  day = as.Date("2020-01-01") + c(0, 1, NA, 3),
  answer = labelled_spss(c("a", "x", "a", "b"), c(yes = "a"), na_values = "x", label = "Answer"),
  dose = as.character(c(0.1, 24.9, NA, 3)),
  town = iconv(c("Zürich", "Lyon", NA, "Lyon"), "UTF-8", "latin1")
)
saveRDS(plain, out("plain.rds"))
save(plain, file = out("plain.RData"), compress = "xz")
model <- glm(flag ~ 1, binomial, plain)
save(plain, model, file = out("model.RData"), compress = "xz")
