"""From records of individual people to a panel of deaths and central exposures. docs/records.md gives the rules.

A record is one row: a spell during which one person was observed. The steps are:

table          finds the header, and gives the columns their roles
times, labels  parse the cells
spells         assembles and checks the spells, with `persons` for those of the same person
tabulation     splits them by age and calendar year
completeness   looks for periods whose deaths are missing
"""
