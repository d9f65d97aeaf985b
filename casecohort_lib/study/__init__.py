"""What stages hand one another, and the steps that several of them share."""
