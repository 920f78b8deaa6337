"""One self-contained, printable HTML file about a transformer and a period."""
