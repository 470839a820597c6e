"""The product's name and version."""

PRODUCT = "AutoVOISeeding"
VERSION = "0.3.0"
