"""Named tracts. Start at `job`."""
