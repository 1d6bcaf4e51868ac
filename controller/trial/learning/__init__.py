"""What is known of the array and the pose, and how a trial comes to know it."""
