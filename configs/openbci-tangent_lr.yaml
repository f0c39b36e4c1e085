# OpenNeuro ds003810 (set data.path), by run: tangent space, logistic regression
extends: openbci-csp_lda
model: {name: tangent_lr}
