"""The stages of the profile HMM filters."""
