"""The formulas and experiments of Halme, Veeravalli and Koivunen, arXiv 2404.05486."""
