"""Published formulas and figures, as printed, each checked against a derivation."""
