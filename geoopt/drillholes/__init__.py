"""From collar, survey and assay tables to samples in space: cleaning, desurveying and compositing."""
