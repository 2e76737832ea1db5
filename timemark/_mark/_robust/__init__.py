"""The default profile: survives copying and editing, and keeps the model's distribution."""
