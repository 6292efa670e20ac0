"""The methods of solving. Each is a `Route` that says which problems it accepts."""
