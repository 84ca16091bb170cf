"""Take other people's policies as they come: find out how to call them, and how they behave."""
