"""The report: one HTML page with its drawings, style and script inside it."""
