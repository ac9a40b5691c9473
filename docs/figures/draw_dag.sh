#!/usr/bin/env bash
# Draws dag.png from the demo's rule graph, with Graphviz. The plot rules become one, and implied edges are left out.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
./run --rulegraph |
    gvpr 'BEGIN { string shown(node_t n) { return match(n.label, "plot_") == 0 ? "plot_*" : n.label; } }
          BEG_G { print("strict digraph {"); }
          E [head.label != "all" && shown(tail) != shown(head)] { printf("\"%s\" -> \"%s\";\n", shown(tail), shown(head)); }
          END_G { print("}"); }' | tred |
    dot -Tpng -Gdpi=90 -Granksep=0.25 -Nshape=box -Nstyle=rounded,filled -Nfillcolor="#e8f1f8" -Ncolor="#0072B2" \
        -Nfontname=sans -Nfontsize=11 -Nheight=0.3 -Ecolor=gray45 -Earrowsize=0.7 -o docs/figures/dag.png
