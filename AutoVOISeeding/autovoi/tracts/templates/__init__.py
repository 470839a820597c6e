"""A lab's own templates (Suarez et al. 2012)."""
