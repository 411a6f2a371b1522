"""Infinite chains on which Poisson's equation comes down to finitely many linear equations.

The variables that grow are the counts, and a phase is a value of the others.

    shared                          reading, systems, matrices
    one count, constant rates       layout → falls → levels → queues
    several counts, linear rates    linearity → networks
"""
