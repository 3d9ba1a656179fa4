"""From files to the panel, in four steps, each a folder:

formats   bytes to grids of text cells
layouts   what is known of a publisher's grid
tables    a grid to blocks of labelled numbers, by the user's controls, the layout and common habits
result    blocks to the panel, and the checks on what they say
"""
