"""Takes a report and the pages of its rules; gives pages that link the periods and add up the report."""
