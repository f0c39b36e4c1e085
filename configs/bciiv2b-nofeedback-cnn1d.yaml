# BCI IV 2b, the two sessions without feedback (Scopel 2020)
extends: bciiv2b-cnn1d
data:
  sessions: [01T, 02T]
