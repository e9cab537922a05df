"""Takes an outcome; gives an HTML page with its charts."""
