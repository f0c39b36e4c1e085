# OpenNeuro ds003810 (set data.path), by run: minimum distance to the Riemannian mean
extends: openbci-csp_lda
model: {name: mdm}
