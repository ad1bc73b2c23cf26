"""The one way in for tables: CSV files and workbooks, as people and spreadsheets write them."""
