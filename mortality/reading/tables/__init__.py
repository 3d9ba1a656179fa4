"""Turn a grid into blocks of labelled numbers. `table.py` is the entry point."""
