"""What the workers logged, merged so that placement cannot show."""
