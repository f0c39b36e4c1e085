# A W&B sweep over CNN-1D's training settings. It needs no data; see docs/tracking.md.
#   wandb sweep --project eegdl examples/sweep.yaml
#   wandb agent --count 10 ENTITY/eegdl/SWEEP_ID
program: eegdl
method: bayes
metric: {name: validation/accuracy, goal: maximize}
parameters:
  train.lr: {distribution: log_uniform_values, min: 1.0e-4, max: 1.0e-2}
  train.batch_size: {values: [16, 32, 64]}
  train.label_smoothing: {values: [0.0, 0.1]}
command:
  - ${env}
  - ${program}
  - train
  - demo
  - split.validation=1
  - ${args_no_hyphens}
