# OpenNeuro ds003810 (set data.path), by run: partial directed coherence, MLP, tuned for imagery
extends: openbci-connectivity_mlp
data:
  window: [0.5, 4.0]
  band: [6, 35]
  reference: average
model:
  bands: {alpha: [8, 14], beta: [15, 30]}
  order: 12
  ridge: 3.0
  validation: 0  # Holding back one run of three costs more than early stopping gains.
  epochs: 30
