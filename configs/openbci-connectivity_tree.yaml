# OpenNeuro ds003810 (set data.path), by run: partial directed coherence, tree (Silveira 2017)
extends: openbci-connectivity_mlp
model: {name: connectivity_tree}
