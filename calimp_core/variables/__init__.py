"""What a variable knows beyond its values: whom it applies to, its household, its recodes and its rules."""
