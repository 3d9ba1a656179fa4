"""Turn a grid of text cells into blocks of labelled numbers. `table.py` is the entry point."""
