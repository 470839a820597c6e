"""A study: every scan of a BIDS data set, with joined tables, outliers and an index page. Start at `batch`."""
