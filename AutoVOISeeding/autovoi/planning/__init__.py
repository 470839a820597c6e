"""For planning: lesions, the anatomical image, and the export as DICOM."""
