"""The stretches of time that values and samples cover, in any CF calendar.

calendar, seasons, periods
    Numbers for days, parts of the year, and runs of time.
axis, coverage
    A series' times, and the period that each of its values covers.
pairing, starts
    The rule that gives each sample its outcome's period. A response keeps it as an attribute.
samples
    The dates of any samples, from their labels and that rule.
"""
