"""What the user asks for: objectives, risks, constraints and costs."""
