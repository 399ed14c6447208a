"""The plant as the search sees it: its grades, its calendar and its market."""
