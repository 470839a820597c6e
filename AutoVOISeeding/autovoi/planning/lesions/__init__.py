"""Detecting a lesion, undoing its push, and measuring how near tracts come to it."""
