# PhysioNet imagined left and right fist, EEGNet-8,2
data:
  source: physionet
  classes: [left_hand, right_hand]
  window: [0.0, 3.0]
model: {name: eegnet}
split: {scheme: subject_kfold, folds: 10}
