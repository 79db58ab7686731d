"""What moved: masks, events, and scores against labels."""
