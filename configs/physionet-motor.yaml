# Imagery rather than gaze: FC, C and CP rows, 8-30 Hz, from 0.5 s, aligned by each run's trials
data:
  source: physionet
  window: [0.5, 4.0]
  channels: sensorimotor
  band: [8, 30]
  align: run
model: {name: motor_lr}
split: {scheme: subject_kfold, folds: 10}
