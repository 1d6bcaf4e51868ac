"""What the vehicle and the laptop share: the files, and the messages."""
