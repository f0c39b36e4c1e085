# BCI IV 2a, left against right hand, 70/30 within subject: k-NN on spectra (Ormenesse 2018)
data:
  source: bciiv2a
  classes: [left_hand, right_hand]
  window: [1.0, 4.0]
model: {name: psd_knn}
split: {scheme: within_subject, by: holdout, test_fraction: 0.3}
