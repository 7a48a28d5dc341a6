"""Where results go: run folders, JSON records, tables and HTML pages."""
