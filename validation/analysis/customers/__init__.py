"""L = λW and H = λG from a log of customers."""
