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
  further:
    calibration: null
    formula: rcs(x, knots=[-1, 0, 1]) + z
    ties: efron
    follow_up:
    - 0.1
    - null
    periods:
      cuts:
      - 3
      terms: z
    contrasts:
      up:
      - x: 1
      - x: 0
    reference:
      x: 0
    incidence: z
    performance: {}
    describe: x
  markers:
    calibration: null
    risk: null
    formula: exposure
    scan:
      columns: x
      batches: 1
