"""Big tables. Takes a big file or frame; gives its rows as a scan, once it is sure to read as a small one would."""
