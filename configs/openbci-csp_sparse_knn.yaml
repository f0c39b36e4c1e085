# OpenNeuro ds003810 (set data.path), by run: k-NN on sparse codes after CSP
extends: openbci-psd_knn
model: {name: csp_sparse_knn}
