"""Tracts as DICOM. Start at `job`."""
