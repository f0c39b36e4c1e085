# BCI IV 2a, all four classes, leave one subject out (Scopel 2020)
extends: bciiv2a-cnn1d
data:
  classes: [left_hand, right_hand, feet, tongue]
