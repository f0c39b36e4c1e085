# PhysioNet imagined left and right fist, sensorimotor channels: CSP and LDA across subjects
data:
  source: physionet
  classes: [left_hand, right_hand]
  channels: sensorimotor
  window: [0.5, 4.0]
model: {name: csp_lda}
split: {scheme: subject_kfold, folds: 10}
