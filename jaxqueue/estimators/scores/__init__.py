"""The methods that hold draws still and differentiate their likelihood."""
