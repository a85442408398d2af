"""This package works out the stretches of time that values and samples cover, in any CF calendar.

It numbers days and months, finds the period that each value of a series covers, and holds the rules
that give each sample its outcome's period.
"""
