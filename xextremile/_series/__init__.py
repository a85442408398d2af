"""From archive files to curves and responses: reading, time axes, seasons and pairing."""
