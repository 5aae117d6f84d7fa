"""Tables as spreadsheets and instruments save them: text in any dialect, and xlsx."""
