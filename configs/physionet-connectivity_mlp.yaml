# PhysioNet imagined left and right fist, sensorimotor channels: PDC and an MLP across subjects
extends: physionet-csp_lda
data:
  window: [0.0, 2.5]
model: {name: connectivity_mlp}
