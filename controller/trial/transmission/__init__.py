"""What goes on the air, and when."""
