# OpenNeuro ds003810 (set data.path), by run: partial directed coherence, MLP (Silveira 2017)
extends: openbci-csp_lda
data:
  window: [0.0, 2.5]
model: {name: connectivity_mlp}
