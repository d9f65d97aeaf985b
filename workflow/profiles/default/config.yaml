# A run: job in a process of its own would start a whole new Snakemake, two seconds each.
force-use-threads: true
scheduler: greedy
# Whether a result is stale is judged from content (docs/reruns.md), not by Snakemake.
rerun-triggers: mtime
rerun-incomplete: true
# The results folder has a lock of its own, which a killed run cannot leave behind.
nolock: true
