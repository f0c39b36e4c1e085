# OpenNeuro ds003810 (set data.path), by run: k-NN on spectra (Ormenesse 2018)
extends: openbci-csp_lda
data:
  window: [1.0, 4.0]
model: {name: psd_knn}
