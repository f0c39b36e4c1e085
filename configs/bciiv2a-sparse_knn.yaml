# BCI IV 2a, left against right hand, 70/30 within subject: k-NN on sparse codes of spectra
extends: bciiv2a-psd_knn
model: {name: sparse_knn}
