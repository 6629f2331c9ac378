"""Makes one node of a machine that logs know by its address, its full name and its NetBIOS name.

`sightings` gathers what lines show, `aliases` reads what the user knows, `learning` decides which alias was which
machine when, and `directory` applies that to logons.
"""
