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
  design:
    describe: [age_entry, male, residence, wealth, smoking, morbidity]
  calibrated:
    calibration:
      impute:
        wealth: male + ses + age_entry + married + turkmen + education + residence
  # One cause of death: its pure risk supposes that nobody dies of another, unlike its absolute risk.
  cardiovascular:
    status: cause
    event: cardiovascular
    also_sampled: died   # wealth is known for all who died
    competing: {other_death: {event: other}}
labels:
  died: death
  cause: {levels: {cardiovascular: cardiovascular death, other: death from other causes}}
  other_death: death from other causes
  age_entry: {label: age at entry, unit: years}
  age_exit: {label: age, unit: years}
  male: {label: sex, levels: {0: female, 1: male}}
  wealth: {label: wealth score, per: sd}
  smoking: {label: smoking, levels: {never: never, former: former, current: current}}
  morbidity: {label: chronic disease, levels: {0: "no", 1: "yes"}}
  residence: {label: residence, levels: {rural: rural, urban: urban}}
  age_band: {label: age group, levels: {36-44: 36–44, 45-49: 45–49, 50-54: 50–54, 55-80: 55–80}}
  ses: socioeconomic status
  married: marital status
  turkmen: ethnicity
  education: education
  smoker_poorer: poorer smoker
  smoker_richer: richer smoker
  with_morbidity: non-smoker with chronic disease
  reference: healthy non-smoker
  design: design weights
  calibrated: calibrated weights
  cardiovascular: cardiovascular deaths
