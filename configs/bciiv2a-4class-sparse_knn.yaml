# BCI IV 2a, all four classes, 70/30 within subject: k-NN on sparse codes of spectra
extends: bciiv2a-sparse_knn
data:
  classes: [left_hand, right_hand, feet, tongue]
