"""The `robust` pick on the device, in Triton. A step here never waits for the device."""
