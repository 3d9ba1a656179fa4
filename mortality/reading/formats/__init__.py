"""The file formats, which turn bytes into grids of text cells. Nothing here is specific to mortality."""
