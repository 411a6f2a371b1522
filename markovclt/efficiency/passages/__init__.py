"""The first passage to a target: whether it happens, when, and whether by a deadline.

`targets` reads the question, and `course` is the finite chain on which it is answered. `moments`
and `deadline` do the sums, `caps` stands in for an infinite model, and `passage` joins them.
"""
