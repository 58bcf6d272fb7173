"""What a principal is shown about itself. The server turns it into HTML."""
