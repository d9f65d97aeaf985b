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
analyses:
  main: {}
  groups:
    calibration: null
    risk: null
    by: centre
    formula: x
    contrasts:
      up:
      - x: 1
      - x: 0
    subgroups:
      term: x
      by: z
  markers:
    calibration: null
    risk: null
    formula: exposure
    scan:
      columns: x
      batches: 1
