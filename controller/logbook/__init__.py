"""The trial log: writing it in flight, and all that reads it afterwards."""
