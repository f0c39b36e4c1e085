# OpenNeuro ds003810 (set data.path), by run: filter-bank CSP
extends: openbci-csp_lda
model: {name: fbcsp}
