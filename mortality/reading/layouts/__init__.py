"""The publishers' layouts. `named.py` lists them."""
