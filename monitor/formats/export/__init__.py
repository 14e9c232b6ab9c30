"""Write a night out in the formats that other tools read."""
