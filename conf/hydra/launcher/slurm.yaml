# Each job of a sweep becomes a task of one Slurm array. Change a setting as hydra.launcher.partition=short.
defaults:
  - submitit_slurm
  - _self_

name: flatland-lab
partition: null  # the cluster's default
account: null
timeout_min: 120
signal_delay_s: 120  # so long before the time limit, a job is told to stop
cpus_per_task: 2
mem_gb: 8
gpus_per_node: null
array_parallelism: 64  # the most jobs that run at once
additional_parameters:
  no-requeue: true  # a job that started again would find its folder taken; carry on with resume=
