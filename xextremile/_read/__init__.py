"""Reading series from files and tables, by the CF conventions."""
