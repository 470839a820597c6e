"""From a raw scan to a checked one: runs, gains, motion, slices, mask and verdict. Start at `correction`."""
