# Imagery rather than gaze: FC, C and CP rows, 8-30 Hz, from 0.5 s, aligned per subject
data:
  source: physionet
  window: [0.5, 4.0]
  channels: sensorimotor
  band: [8, 30]
  align: euclidean
model: {name: logpower, l2: 0.002}
split: {scheme: subject_kfold, folds: 10}
train:
  augment: {mirror: auto}
