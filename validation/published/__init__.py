"""The tables of Srikant and Whitt (1999) and Ibrahim and Whitt (2008), exactly as printed.

Each is a CSV file with a row per case. Misprints are kept: finding them is the checks' job.
"""

from validation.published.figures import Figure, Row, published_table

__all__ = ["Figure", "Row", "published_table"]
