"""What every plan obeys. Each pass says why it never cuts one off."""
