"""The `markovclt` command."""
