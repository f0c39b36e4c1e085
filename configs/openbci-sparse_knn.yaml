# OpenNeuro ds003810 (set data.path), by run: k-NN on sparse codes of spectra
extends: openbci-psd_knn
model: {name: sparse_knn}
