# BCI IV 2a, left against right hand, 70/30 within subject: k-NN on sparse codes after CSP
extends: bciiv2a-psd_knn
model: {name: csp_sparse_knn}
