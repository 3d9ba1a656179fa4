"""From bytes to grids of text cells. Nothing here knows of mortality."""
