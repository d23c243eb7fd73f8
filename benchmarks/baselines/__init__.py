"""The two methods that Smee and Roosta compare with."""
