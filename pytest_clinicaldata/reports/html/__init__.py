"""The parts of report.html, as markup in which all text from a study is escaped."""
