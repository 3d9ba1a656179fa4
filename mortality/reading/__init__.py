"""From files, downloads and tables in memory to the panel."""
