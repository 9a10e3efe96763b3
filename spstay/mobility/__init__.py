"""What people do with stays: places, trips, labelled fixes, and trackintel."""
