# SYNTHETIC data, shaped like the analysis of the Golestan Cohort in section 8 of Etievant and
# Gail (2024). Nobody in it is real. Write the data with: casecohort init --example golestan
data: data/synthetic-golestan.csv
results: results-golestan
id: id
entry: age_entry         # age is the time scale
time: age_exit
status: died
subcohort: subcohort
strata: [male, residence, age_band]  # 16 sampling strata
# wealth is known for the subcohort and the cases alone.
formula: male + wealth + smoking + morbidity + male:smoking
categorical:
  smoking: [never, former, current]
risk:
  intervals: [[52, 66]]  # of dying by 66, for someone alive at 52
  profiles:
    smoker_poorer: {male: 0, wealth: -0.4, smoking: current, morbidity: 0}
    smoker_richer: {male: 0, wealth: 0.4, smoking: current, morbidity: 0}
    with_morbidity: {male: 0, wealth: 0, smoking: never, morbidity: 1}
    reference: {male: 0, wealth: 0, smoking: never, morbidity: 0}
analyses:
  design: {}
  calibrated:
    calibration:
      impute:
        wealth: male + ses + age_entry + married + turkmen + education + residence
