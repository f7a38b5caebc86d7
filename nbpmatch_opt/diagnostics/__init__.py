"""What a design achieves: balance, homogeneity, and several designs side by side."""
