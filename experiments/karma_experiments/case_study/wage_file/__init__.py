"""Reading a CSV file of wages, as statistics offices and spreadsheets lay it out. What is in doubt is refused."""

from karma_experiments.case_study.wage_file.brackets import Brackets, read_brackets
from karma_experiments.case_study.wage_file.layout import Layout

__all__ = ["Brackets", "Layout", "read_brackets"]
