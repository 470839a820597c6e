"""Reading DICOM: which series a folder has, a diffusion series as a scan, and any other as a volume."""
