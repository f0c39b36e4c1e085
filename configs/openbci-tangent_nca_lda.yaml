# OpenNeuro ds003810 (set data.path), by run: tangent space, NCA, LDA (Silva 2018)
extends: openbci-csp_lda
data:
  window: [0.5, 4.0]  # Published: to 5 s. This task ends at 4 s.
model: {name: tangent_nca_lda}
