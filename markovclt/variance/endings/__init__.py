"""The long run of a chain with several closed classes, from a given start.

A run ends in one closed class, and its estimates tend to that class's means, about which they obey
that class's CLT. What it earned on the way there does not count.

the classes and their rewards     layout
the CLT within each               absorbing for the classes of one state, within for the others
what holds over all of them       mixture
"""
