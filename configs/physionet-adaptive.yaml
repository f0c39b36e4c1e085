# The highest PhysioNet score: slow waves (largely gaze), and rhythms aligned by each run's trials
data:
  source: physionet
  window: [0.0, 4.0]
  reference: average
  align: run
  align_band: [6, 32]
model: {name: slowwave_motor_lr}
split: {scheme: subject_kfold, folds: 10}
