"""What follows the seeding on all rows: Lloyd steps, and the methods that stand in for them."""
