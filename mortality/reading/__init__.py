"""Reading files into the panel, in four steps. Each step is a folder:

formats   turns bytes into grids of text cells
layouts   recognises the grids of known publishers
tables    turns a grid into blocks of labelled numbers, by the read options, the layout and automatic detection
result    assembles the blocks into the panel, and checks their values
"""
