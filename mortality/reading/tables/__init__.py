"""From a grid to blocks of labelled numbers. `table.py` is the way in."""
