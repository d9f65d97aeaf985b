data: cohort.csv
id: id
time: time
status: status
subcohort: subcohort
strata: centre
formula: x + z
risk:
  intervals:
  - - 0
    - 5
  profiles:
    low:
      x: 0
      z: 0
calibration:
  impute:
    x: proxy + z
