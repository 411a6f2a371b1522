"""The PRISM language, as a front end.

    text -> tokens -> syntax (with terms) -> scope -> modules, rewards, properties -> reading

Constants become parameters and stay in the rules by name, so one reading serves all their values.
"""
