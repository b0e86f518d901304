# Each trial, seed or member as a Slurm job, through submitit; jobs=N are queued at a time.
backend: slurm
parameters:  # any of submitit's; add others with a +
  name: traffic
  timeout_min: 120
  cpus_per_task: 4
  mem_gb: 16
  gpus_per_node: null
  slurm_partition: null
  slurm_account: null
