"""Reading tables from CSV files and Excel sheets."""
