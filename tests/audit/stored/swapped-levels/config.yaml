data: cohort.csv
time: time
status: status
subcohort: sub
formula: x + I(sex == 1)
subgroups: {term: x, by: sex}
