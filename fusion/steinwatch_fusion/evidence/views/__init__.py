"""One view a file. `evidence/table.py` lists them."""
