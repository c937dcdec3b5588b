"""The colours of all plots: mostly Okabe and Ito's, which colour-blind readers can tell apart."""

COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#6a3d9a", "#000000")
