"""Tables and the HTML page, for Python and the command line alike."""
