"""Who holds which cell when."""
