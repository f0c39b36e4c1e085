# PhysioNet imagined left and right fist, CNN-1D as published (Scopel 2020)
data:
  source: physionet
  classes: [left_hand, right_hand]
  window: [0.0, 3.0]
  normalize: sample
model: {name: cnn1d}
split: {scheme: subject_kfold, folds: 10}
train: {epochs: 50, batch_size: 32, lr: 1.0e-4}
