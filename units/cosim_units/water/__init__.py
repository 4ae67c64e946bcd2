"""What water carries: the component sets, their lumped measures, and conversions between them."""
