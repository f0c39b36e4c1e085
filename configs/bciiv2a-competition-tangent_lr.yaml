# BCI IV 2a, four classes, each subject's session T against E: tangent space; not measured
data:
  source: bciiv2a
  classes: [left_hand, right_hand, feet, tongue]
  window: [0.5, 4.0]
model: {name: tangent_lr}
split: {scheme: cross_session, test_sessions: E}
