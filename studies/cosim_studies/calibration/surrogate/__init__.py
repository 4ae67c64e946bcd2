"""Fast surrogates of rivers and sewers, fitted to a complex model (Meirlaen et al. 2001)."""
