"""Whether jobs can be sent to Slurm. Its plugin waits for good for a job that it failed to send."""

import shutil
import subprocess

from casecohort_lib.errors import InputError, listed

# The plugin calls sacct or sacctmgr to settle the account, whatever `slurm-no-account` says.
_COMMANDS = ("sbatch", "srun", "squeue", "scancel", "sinfo", "sacct", "sacctmgr")
_SECONDS = 60


def check_slurm() -> None:
    """Raise InputError unless Slurm's commands are on the PATH, and the cluster answers."""
    if absent := [command for command in _COMMANDS if shutil.which(command) is None]:
        problem = f"the PATH has no {listed(absent, len(absent))}"
    else:
        try:
            subprocess.run(["sinfo"], capture_output=True, check=True, timeout=_SECONDS)
            return
        except subprocess.TimeoutExpired:
            problem = f"sinfo gave no answer in {_SECONDS} seconds"
        except subprocess.CalledProcessError as error:
            problem = f"sinfo failed ({' '.join(error.stderr.decode(errors='replace').split())})"
    raise InputError(
        f"The profile sends jobs to Slurm, but {problem}. Work on the cluster's login node, with "
        "Slurm's commands loaded, or leave out the profile to run on this machine."
    )
