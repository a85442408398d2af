"""The ``xextremile`` command."""
