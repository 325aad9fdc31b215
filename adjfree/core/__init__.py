"""What a plugin author imports: the interfaces, State, Batch, Result and the errors."""
