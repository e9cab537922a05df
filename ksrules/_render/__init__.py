"""Takes an outcome; gives text and files."""
