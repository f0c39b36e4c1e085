# BCI IV 2a, four classes, each subject's session T against E: ATCNet; not measured
data:
  source: bciiv2a
  classes: [left_hand, right_hand, feet, tongue]
  window: [0.0, 4.0]
model: {name: atcnet}
split: {scheme: cross_session, test_sessions: E}
train:
  epochs: 300  # One subject has few trials, so an epoch has few steps.
  lr: 1.0e-3
  augment: {recombine: 8}
