"""This package is the ``xextremile`` command, which parses flags and calls the library."""
