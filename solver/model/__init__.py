"""What a receiver hears: frames, regions, the array, the channel and its errors."""
