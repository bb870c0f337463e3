"""What an activation is made of: the law of the class totals, given the event."""
