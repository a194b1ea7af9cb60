"""What is kept in a state folder, and the formats that it is kept in."""
