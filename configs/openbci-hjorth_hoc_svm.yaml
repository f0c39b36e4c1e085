# OpenNeuro ds003810 (set data.path), by run: Hjorth, crossings, mRMR, SVM (Bernaldo 2022)
extends: openbci-csp_lda
model: {name: hjorth_hoc_svm}
