# For `--profile slurm`. To name a partition or change a limit, copy this folder, edit the copy,
# and give its path to --profile. The results folder and the Python environment must be on a file
# system that the nodes share.
executor: slurm
jobs: 100
# For one job, whose further stages then take turns. Else it asks for a core for each stage that
# could run at once, and waits for good on small nodes.
cores: 2
latency-wait: 60

# Jobs go to your default account, or to that in SBATCH_ACCOUNT. Version 2.8.0 of the plugin does
# not read this, and asks sacct all the same.
slurm-no-account: true
# squeue needs no accounting database. The plugin turns to sacct if squeue forgets jobs too soon.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 5
seconds-between-status-checks: 5

# For rules that ask for nothing themselves. Parquet expands many times in memory.
default-resources:
  mem_mb: 1000 + 20 * input.size_mb
  runtime: 10 + input.size_mb // 50
