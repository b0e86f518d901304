# The Slurm path on this machine, to try it out.
backend: submitit_local
parameters:
  timeout_min: 120
