# SYNTHETIC data: four centres, and two outcomes that share one subcohort. Nobody in it is real.
# Write the data with: casecohort init --example consortium
# A site runs this same config on its own file, with --data (docs/consortia.md).
data: data/synthetic-consortium.csv
results: results-consortium
id: id
entry: age_entry         # age is the time scale
time: age_diabetes
status: diabetes
subcohort: subcohort
strata: centre           # each centre drew its own subcohort
formula: log(crp) + bmi + sex + smoker
categorical:
  sex: [female, male]    # so that every site has the same reference level
by: centre               # fit each centre apart, then pool
analyses:
  diabetes: {}
  chd: {time: age_chd, status: chd}
  # A sensitivity analysis.
  diabetes_not_obese: {subset: bmi < 30}
  # Each protein in turn takes the place of 'exposure'.
  proteins:
    by: null
    baseline_strata: centre
    formula: exposure + log(crp) + bmi + sex + smoker
    scan: {pattern: "prot_*", per_sd: true, batches: 2}
labels:
  diabetes: diabetes     # the column, and the analysis of the same name
  chd: coronary heart disease
  diabetes_not_obese: diabetes, without obesity at entry
  proteins: proteins
  age_entry: age at entry
  age_diabetes: {label: age, unit: years}
  age_chd: {label: age, unit: years}
  centre: centre
  crp: C-reactive protein
  bmi: {label: body mass index, unit: kg/m², per: 5}
  sex: sex
  smoker: {label: smoking, levels: {0: "no", 1: "yes"}}
