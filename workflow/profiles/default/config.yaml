# A run: job in a process of its own would start a whole new Snakemake: a small study then takes
# 39 s in place of 5.
force-use-threads: true
# The default starts a solver to pick jobs: 8.6 s for six small analyses, against 7.9.
scheduler: greedy
# Whether a result is stale is judged from content (docs/reruns.md), not by Snakemake.
rerun-triggers: mtime
rerun-incomplete: true
# The results folder has a lock of its own, which a killed run cannot leave behind.
nolock: true
