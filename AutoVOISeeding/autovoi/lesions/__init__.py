"""Tracts around a lesion: noticing it, undoing its push, and measuring how near they come."""
