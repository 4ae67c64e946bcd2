"""Units and scenarios that exist only to be measured."""
