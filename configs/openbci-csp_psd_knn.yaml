# OpenNeuro ds003810 (set data.path), by run: k-NN on spectra after CSP
extends: openbci-psd_knn
model: {name: csp_psd_knn}
