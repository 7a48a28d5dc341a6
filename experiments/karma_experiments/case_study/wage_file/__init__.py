"""Reading a CSV file of wages, as statistics offices and spreadsheets lay it out. What is in doubt is refused."""
