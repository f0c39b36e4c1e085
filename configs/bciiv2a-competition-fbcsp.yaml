# BCI IV 2a, four classes, each subject's session T against E: filter-bank CSP; not measured
data:
  source: bciiv2a
  classes: [left_hand, right_hand, feet, tongue]
  window: [0.5, 2.5]
  band: [4, 40]
model: {name: fbcsp, features: 16}
split: {scheme: cross_session, test_sessions: E}
