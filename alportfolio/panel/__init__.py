"""The one gate for every table, from a file or a DataFrame: dates, calendar, checks, quality."""
