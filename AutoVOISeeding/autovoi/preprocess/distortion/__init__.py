"""Susceptibility distortion: estimating its field from opposite phase encodings, or from an anatomical image."""
