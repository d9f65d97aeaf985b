"""A property test: random configs must run or be refused by name, and agree with their twins.

A seed is the whole case: `cohorts` draws the people, `designs` samples them, and `configs` draws
what to estimate. `relations` makes twins, which differ by a choice that has no meaning. `running`
runs a study, `comparing` sets two runs side by side, and `cases` does all this for one seed.

    python -m tests.random_configs --count 2000 --first 0 --cores 2
"""
