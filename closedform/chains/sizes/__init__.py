"""Birth-death chains whose sizes are symbols, and formulas in the level n.

`pieces` cuts the levels into pieces on which the rates are polynomials, `weights` and `sums` add
over a piece, `solver` joins the pieces, `names` abbreviates, and `branches` covers every size.
"""
