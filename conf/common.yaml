# Shared by all commands. They make their own output folders, so Hydra is told to write no logs or configs.
defaults:
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none
  - _self_

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ""  # the callback sets it, to out= or a new folder under runs/
  callbacks:
    sweep:
      _target_: flatland_rl_lab.cli.sweep.Sweep
  job:
    chdir: false
  help:
    template: |
      Settings are given as key=value. Groups, such as mask=cpr:

      $APP_CONFIG_GROUPS
      Settings and their present values:

      $CONFIG

out: null  # the output folder; by default a new one under runs/
plugins: []  # your modules to import first; a checkpoint that uses your own parts needs them
