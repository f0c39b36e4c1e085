# PhysioNet imagined left and right fist, ATCNet
data:
  source: physionet
  classes: [left_hand, right_hand]
  window: [0.0, 3.0]
model: {name: atcnet}
split: {scheme: subject_kfold, folds: 10}
