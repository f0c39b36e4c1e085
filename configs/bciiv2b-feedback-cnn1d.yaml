# BCI IV 2b, the three sessions with feedback (Scopel 2020)
extends: bciiv2b-cnn1d
data:
  sessions: [03T, 04E, 05E]
