"""Read a network of the Ciw simulator. Nothing here imports Ciw."""

from markovclt.queues.ciw.reading import from_ciw

__all__ = ["from_ciw"]
