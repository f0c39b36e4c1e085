# BCI IV 2b, each subject's sessions 01T-03T against 04E-05E: ATCNet; not measured
extends: bciiv2a-competition-atcnet
data:
  source: bciiv2b
  classes: [left_hand, right_hand]
