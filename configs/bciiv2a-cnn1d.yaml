# BCI IV 2a, left against right hand, leave one subject out (Scopel 2020)
data:
  source: bciiv2a
  classes: [left_hand, right_hand]
  window: [0.0, 3.0]
  normalize: trial
model: {name: cnn1d}
split: {scheme: leave_one_subject_out}
train: {epochs: 1500}
